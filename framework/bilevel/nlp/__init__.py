"""Solvers for one smooth nonlinear program. Nothing here knows of bilevel problems."""
