# Sparse problems with thousands of variables.
items:
  large:
    - {name: [chain, pricing], n: [300, 1000]}
