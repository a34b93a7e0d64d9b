"""Solvers for the trust-region subproblem (3.24)."""
