# Tolls, tariffs, bidding and interdiction: the default beside the search, Scholtes's relaxation and plain SCIP.
defaults:
  - override /problems: markets

title: Tolls, tariffs, bidding and interdiction
seeds: 1
time_limit: 5
hydra:
  sweeper:
    params:
      method: default,search,scholtes,scip
