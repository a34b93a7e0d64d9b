# Exact first and second derivatives.
_target_: bilevel.components.CasADi
