# The paper's: the active-set penalty of Algorithm 3.6.
_target_: bilevel.components.QuadraticPenalty
