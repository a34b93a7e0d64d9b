# Problems whose leaders have inequalities.
items:
  constrained:
    - [tp02, tp05, tp09, tp11, tp12, tp13, watershed, watershed_shared, tp13_literature]
    - {name: pricing, n: [2, 5], seed: [0, 1, 2]}
