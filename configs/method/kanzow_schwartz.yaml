# @package _global_
# Kanzow and Schwartz's relaxation on IPOPT, from ten starts, checked. docs/method.md says how the schedule was tuned.
defaults:
  - scholtes
  - override /smoothing: kanzow_schwartz

continuation: {first: 10.0, factor: 0.01, last: 1.0e-8}
