# Local solves of the KKT system from many starts (search.*).
_target_: bilevel.components.Multistart
