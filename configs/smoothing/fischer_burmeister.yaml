# The smoothed Fischer-Burmeister function, with the same zero set.
_target_: bilevel.components.FischerBurmeister
