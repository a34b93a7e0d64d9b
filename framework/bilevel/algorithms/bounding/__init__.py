"""Branch and bound on the global relaxation, by SCIP."""
