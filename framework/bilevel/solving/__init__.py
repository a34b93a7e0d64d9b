"""What serves every algorithm: its view of the problem, the incumbent, and the result."""
