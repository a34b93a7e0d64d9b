# @package _global_
# A stand-in for the paper's method [18]: its own preset with Fischer-Burmeister and monotone acceptance.
defaults:
  - paper
  - override /smoothing: fischer_burmeister
  - override /acceptance: monotone
