"""The bridge to SCIP. It knows single-level programs only."""
