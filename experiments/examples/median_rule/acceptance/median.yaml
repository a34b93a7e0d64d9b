# The median of the last few merits.
_target_: median_rule.Median
