# @package _global_
# The best that we can measure, with an effort that is bounded by counts of work.
defaults:
  - override /algorithm: portfolio
