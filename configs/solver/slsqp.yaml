# SciPy's SLSQP, as a peer.
_target_: bilevel.components.Slsqp
