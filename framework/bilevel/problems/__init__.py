"""The built-in problems: the paper's, and families with known optima."""
