# The default and the search beside the literature's standard rivals.
defaults:
  - override /problems: mixed

title: The default, the search and their rivals
seeds: 1
hydra:
  sweeper:
    params:
      method: scholtes,default,search,kanzow_schwartz,l1_penalty,nested
