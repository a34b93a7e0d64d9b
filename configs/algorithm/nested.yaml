# A search over the leader's linking variables, with the followers solved at each point.
_target_: bilevel.components.Nested
