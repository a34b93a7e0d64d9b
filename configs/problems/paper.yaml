# TP1-TP15 and the watershed model.
items:
  paper: [tp01, tp02, tp03, tp04, tp05, tp06, tp07, tp08, tp09, tp10, tp11, tp12, tp13, tp14, tp15, watershed]
