# @package _global_
# The preset search, with IPOPT for the local solves.
defaults:
  - override /solver: ipopt
