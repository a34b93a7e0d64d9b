# The paper's: truncated conjugate gradients, Algorithms 3.1 and 3.2.
_target_: bilevel.components.Steihaug
