# Scholtes's relaxation: multiplier times slack is at most eps^2.
_target_: bilevel.components.Scholtes
