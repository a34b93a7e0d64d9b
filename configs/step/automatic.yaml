# Exact on a small problem, and sparse on a large one (step.sparse_from).
_target_: bilevel.components.Automatic
