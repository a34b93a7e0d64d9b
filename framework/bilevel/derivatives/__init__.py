"""A symbolic nonlinear program, and the backends that evaluate and differentiate it."""
