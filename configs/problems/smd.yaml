# The six SMD-type problems, in two sizes.
items:
  smd:
    - {name: [smd1, smd2, smd3, smd4, smd5, smd6], n: [1, 2]}
