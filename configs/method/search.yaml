# @package _global_
# Multistart on the paper's method, with no global solver behind the leader: the defaults of the Python classes.
