"""A search over the leader's variables alone, with the followers solved at each point."""
