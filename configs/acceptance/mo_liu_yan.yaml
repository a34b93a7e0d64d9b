# The paper's: a weighted average of past merits (acceptance.weight).
_target_: bilevel.components.MoLiuYan
