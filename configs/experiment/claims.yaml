# The paper's two claims, under its own settings.
defaults:
  - override /problems: mixed
  - override /method: paper

title: The paper's two claims, under its own settings
hydra:
  sweeper:
    params:
      smoothing: fischer_burmeister,chks
      acceptance: monotone,mo_liu_yan
