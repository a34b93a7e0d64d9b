# Our solver against IPOPT and SLSQP.
defaults:
  - override /problems: mixed

title: Our solver against IPOPT and SLSQP
hydra:
  sweeper:
    params:
      solver: ipopt,trust_region,slsqp
