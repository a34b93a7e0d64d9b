# @package _global_
# The best that we can measure: the defaults of the Python classes.
