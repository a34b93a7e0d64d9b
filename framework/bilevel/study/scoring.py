"""Whether a stored run has solved its problem, and by how much it falls short."""

import pandas as pd

SOLVED_WITHIN = 1e-3  # times 1 + |reference|


def verified_cost(runs: pd.DataFrame) -> pd.Series:
    """The leader's objective in the minimising sense; NaN where the point is not verified."""
    return (runs["sign"] * runs["leader_objective"]).where(runs["verified"])


def reference_cost(runs: pd.DataFrame) -> pd.Series:
    """The known optimum, or else the best verified value among these runs; in the minimising sense."""
    best = verified_cost(runs).groupby([runs["problem"], runs["fingerprint"]]).transform("min")
    return (runs["sign"] * runs["best_known"]).fillna(best)


def excess(runs: pd.DataFrame) -> pd.Series:
    """How much worse than the reference each verified value is, over 1 + |reference|."""
    reference = reference_cost(runs)
    return (verified_cost(runs) - reference) / (1 + reference.abs())


def is_solved(runs: pd.DataFrame) -> pd.Series:
    return excess(runs) <= SOLVED_WITHIN


def positive(costs: pd.Series, name: str) -> pd.Series:
    """For ratios and geometric means, which a shift would pull toward 1."""
    return costs.clip(lower=1e-6 if name == "seconds" else 1)
