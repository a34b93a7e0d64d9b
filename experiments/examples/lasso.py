"""The penalty of a lasso, chosen by cross-validation. Each fold's fit is a follower, and uses `abs` as it stands.

    python experiments/examples/lasso.py

Three of the eight features matter. The validation error has a kink wherever a weight leaves zero.
"""

import casadi as ca
import numpy as np

import bilevel

rng = np.random.default_rng(1)
FEATURES = rng.normal(size=(36, 8))
TARGETS = FEATURES[:, :3] @ np.array([2.0, -1.0, 0.5]) + rng.normal(size=36)


def problem(folds: int = 3) -> bilevel.Problem:
    model = bilevel.Problem("lasso")
    penalty = model.leader.variable("penalty", lower=0, upper=30)
    errors = []
    for k in range(folds):
        held_out = np.arange(len(TARGETS)) % folds == k
        fit = model.add_follower(f"fold {k}")
        weights = fit.variable(f"weights{k}", FEATURES.shape[1])
        training, validation = (FEATURES[rows] @ weights - TARGETS[rows] for rows in (~held_out, held_out))
        fit.minimize(ca.sumsqr(training) / 2 + penalty * ca.sum1(ca.fabs(weights)))
        errors.append(ca.sumsqr(validation))
    model.leader.minimize(sum(errors) / len(TARGETS))
    return model


if __name__ == "__main__":
    result = bilevel.solve(problem())
    print(f"{result.status}: penalty {result['penalty']:.4f}, mean error {result.leader_objective:.4f}")
    print("the first fold's weights:", np.round(result["weights0"], 3) + 0.0)
