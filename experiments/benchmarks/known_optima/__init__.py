"""Small seeded problems whose optimum is known without bilevel's solvers, for proofs.py."""
