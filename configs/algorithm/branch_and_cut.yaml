# For linear problems whose followers see only integer variables of the leader.
_target_: bilevel.components.BranchAndCut
