# The step solvers.
defaults:
  - override /problems: mixed

title: The step solvers
hydra:
  sweeper:
    params:
      step: exact,steihaug,sparse
