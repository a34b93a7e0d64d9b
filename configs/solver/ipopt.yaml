# IPOPT, warm-started, as a peer.
_target_: bilevel.components.Ipopt
