# Seeded problems whose followers are not convex.
items:
  nonconvex:
    - {name: [double_well, cubic], n: [1, 2, 3], seed: [0, 1]}
