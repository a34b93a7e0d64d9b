# Five quick problems, for trying things out.
items:
  small: [tp01, tp04, tp07, tp11, tp13]
