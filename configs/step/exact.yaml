# Dense: a dogleg normal step and the exact tangential step.
_target_: bilevel.components.Exact
