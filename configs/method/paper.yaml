# @package _global_
# Algorithm 3.8 with the settings of section 4.1, and only the corrections that it needs.
defaults:
  - override /smoothing: chks
  - override /solver: paper
  - override /acceptance: mo_liu_yan
  - override /step: steihaug
  - override /inequalities: penalty

continuation: {first: 1.0e-3, last: 1.0e-3, tolerance: 1.0e-10, scaling: false, follower_box: false}
search:
  starts: 10
  vary_smoothing: false
  responses: false
  sharpen: false
  neighbours: false
  cuts: false
  direct_search: false
