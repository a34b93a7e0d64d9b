"""Branch and cut for mixed-integer linear problems."""
