# @package _global_
# The default search, with IPOPT for the local solves.
defaults:
  - override /solver: ipopt
