# Sparse factorisations of augmented systems, for large problems.
_target_: bilevel.components.Sparse
