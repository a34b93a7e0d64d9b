# Chen, Harker, Kanzow and Smale: the paper's.
_target_: bilevel.components.CHKS
