# That penalty, shifted by a multiplier estimate.
_target_: bilevel.components.AugmentedLagrangian
