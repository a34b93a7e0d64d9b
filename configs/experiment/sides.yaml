# The default with its local or its global side switched off.
defaults:
  - override /problems: [mixed, markets]

title: What each side of the default contributes
seeds: 1
time_limit: 5
variants:
  - ""
  - algorithm.local_search=false
  - algorithm.branch_and_bound=false
  - algorithm.duality=false
