# The paper's 16, and the other readings and forms of five of them.
defaults: [paper, _self_]
items:
  forms: [watershed_shared, tp06_printed, tp07_literature, tp13_literature, tp14_literature]
