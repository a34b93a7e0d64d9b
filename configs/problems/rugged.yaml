# Quadratic problems with 256 and 1,024 local optima, too many for starts alone.
items:
  rugged:
    - {name: quadratic, n: [8, 10], seed: [0, 1, 2, 3, 4]}
