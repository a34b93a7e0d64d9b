# Our solver, with the settings that measure best.
_target_: bilevel.components.TrustRegion
