# @package _global_
# Scholtes's relaxation on IPOPT, from ten starts, checked. docs/method.md says how the schedule was tuned.
defaults:
  - override /smoothing: scholtes
  - override /solver: ipopt

continuation: {first: 1.0, factor: 0.01, last: 1.0e-4}
search:
  starts: 10
  vary_smoothing: false
  responses: false
  sharpen: false
  neighbours: false
  cuts: false
  direct_search: false
