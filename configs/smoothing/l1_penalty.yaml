# The products of multiplier and slack, divided by eps, as a penalty.
_target_: bilevel.components.L1Penalty
