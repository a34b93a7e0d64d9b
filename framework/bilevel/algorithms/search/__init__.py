"""What turns local solves into a checked bilevel answer."""
