"""The penalty of a ridge regression, chosen by cross-validation. Each fold's fit is a follower.

python experiments/examples/cross_validation.py
"""

import casadi as ca
import numpy as np

import bilevel

rng = np.random.default_rng(0)
FEATURES = rng.normal(size=(30, 6))
TARGETS = FEATURES @ np.array([1.0, -0.5, 0.25, 0.0, 0.0, 0.0]) + rng.normal(size=30)


def problem(folds: int = 3) -> bilevel.Problem:
    """A function, so that `parameters.folds=5` can change the model's shape."""
    model = bilevel.Problem("cross_validation")
    log_penalty = model.leader.variable("log_penalty", lower=-5, upper=5)
    errors = []
    for k in range(folds):
        held_out = np.arange(len(TARGETS)) % folds == k
        fit = model.add_follower(f"fold {k}")
        weights = fit.variable(f"weights{k}", FEATURES.shape[1])
        residuals = ca.mtimes(FEATURES, weights) - TARGETS
        fit.minimize(ca.dot(1.0 * ~held_out, residuals**2) + ca.exp(log_penalty) * ca.sumsqr(weights))
        errors.append(ca.dot(1.0 * held_out, residuals**2))
    model.leader.minimize(sum(errors) / len(TARGETS))
    return model


if __name__ == "__main__":
    result = bilevel.solve(problem())
    print(f"{result.status}: penalty {np.exp(result['log_penalty']):.4f}, mean error {result.leader_objective:.4f}")
