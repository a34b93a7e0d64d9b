# SCIP on the followers' optimality conditions, with no local search.
_target_: bilevel.components.BranchAndBound
