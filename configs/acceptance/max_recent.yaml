# The largest of the last few merits (acceptance.memory).
_target_: bilevel.components.MaxRecent
