# Seeded problems with binary variables at both levels, and proved optima.
items:
  integer:
    - {name: knapsack_interdiction, n: [8, 12, 16, 20], seed: [0, 1, 2]}
