# The three ways to treat the leader's inequalities.
defaults:
  - override /problems: constrained

title: The leader's inequalities
starts: 30
hydra:
  sweeper:
    params:
      inequalities: slacks,penalty,augmented_lagrangian
