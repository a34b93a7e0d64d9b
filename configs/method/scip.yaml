# @package _global_
# Plain SCIP on the KKT system with SOS1 pairs, as a peer. Its points are sharpened and checked.
defaults:
  - override /algorithm: branch_and_bound

algorithm: {duality: false, value_cuts: false}
