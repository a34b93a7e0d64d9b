# CHKS against Fischer-Burmeister.
defaults:
  - override /problems: mixed

title: CHKS against Fischer-Burmeister
hydra:
  sweeper:
    params:
      smoothing: fischer_burmeister,chks
