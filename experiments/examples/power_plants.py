"""Integers at both levels: a state offers grants in whole steps, and a utility then builds whole plants.

    python experiments/examples/power_plants.py

The utility meets the demand at its least cost. The state counts the harm of the emissions, and the grants that it pays.
"""

import casadi as ca
import numpy as np

import bilevel

KINDS = ["coal", "gas", "wind", "solar"]
OUTPUT = np.array([9.0, 7.0, 4.0, 3.0])  # of one plant
COST = np.array([31.0, 29.0, 23.0, 19.0])
HARM = np.array([40.0, 16.0, 0.0, 0.0])
SITES = np.array([4, 3, 3, 4])
STEP = 3.0  # of a grant for each plant

problem = bilevel.Problem("power_plants")
state, utility = problem.leader, problem.add_follower("utility")
demand = problem.parameter("demand", 32)

steps = state.variable("steps", len(KINDS), lower=0, upper=4, integer=True)
plants = utility.variable("plants", len(KINDS), lower=0, upper=SITES, integer=True)

utility.minimize(ca.dot(COST - STEP * steps, plants))
utility.subject_to(ca.dot(OUTPUT, plants) >= demand)
state.minimize(ca.dot(HARM + STEP * steps, plants))

if __name__ == "__main__":
    result = bilevel.solve(problem)
    print(result)
