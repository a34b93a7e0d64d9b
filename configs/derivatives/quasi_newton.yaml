# Exact gradients, and a symmetric rank-one Hessian.
_target_: bilevel.components.QuasiNewton
