# @package _global_
# The l1 penalty on IPOPT, from ten starts, checked. docs/method.md says how the schedule was tuned.
defaults:
  - scholtes
  - override /smoothing: l1_penalty

continuation: {first: 1.0, factor: 0.1, last: 1.0e-5}
