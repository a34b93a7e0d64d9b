# Local and global algorithms in turn, chosen from the structure of the problem.
_target_: bilevel.components.Portfolio
