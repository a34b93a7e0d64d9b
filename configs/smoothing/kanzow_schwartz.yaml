# Kanzow and Schwartz's relaxation: the multiplier or the slack is at most eps.
_target_: bilevel.components.KanzowSchwartz
