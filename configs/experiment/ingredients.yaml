# The search with each ingredient switched off in turn.
defaults:
  - override /problems: [mixed, rugged]

title: The ingredients of the search
seeds: 1
variants:
  - ""
  - search.vary_smoothing=false
  - search.responses=false
  - search.sharpen=false
  - search.neighbours=false
  - search.cuts=false
  - search.direct_search=false
