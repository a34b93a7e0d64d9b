# @package _global_
# The default, going on until the gap is closed or the time limit is reached.
defaults:
  - override /algorithm: portfolio

algorithm: {exhaustive: true}
