# Seeded quadratic problems with 4 to 64 local optima.
items:
  quadratic:
    - {name: quadratic, n: [2, 4, 6], seed: [0, 1, 2, 3]}
