# The derivative backends.
defaults:
  - override /problems: mixed

title: The derivative backends
hydra:
  sweeper:
    params:
      derivatives: casadi,finite_difference,quasi_newton
