"""Network design: a city widens roads, and the drivers then route themselves.

    python experiments/examples/network_design.py

A road's travel time grows with the fourth power of its load. The drivers' equilibrium, in which nobody can save time by
another route, minimises Beckmann's potential: the sum over the roads of the integral of the travel time.
"""

import casadi as ca
import numpy as np

import bilevel

TOWNS = "abcdef"
ROADS = ["ac", "ad", "bc", "bd", "cd", "ce", "cf", "de", "df"]
EMPTY = np.array([4.0, 9.0, 7.0, 5.0, 2.0, 8.0, 10.0, 5.0, 4.0])  # minutes on an empty road
CAPACITY = np.array([4.0, 3.0, 3.0, 4.0, 2.0, 3.0, 3.0, 3.0, 4.0])
TRIPS = ["ae", "bf"]

problem = bilevel.Problem("network_design")
city, drivers = problem.leader, problem.add_follower("drivers")
demand = problem.parameter("demand", [9, 11])  # of each trip
price = problem.parameter("price", 6)  # of a unit of capacity, in minutes

widening = city.variable("widening", len(ROADS), lower=0, upper=10)
flow = drivers.variable("flow", (len(ROADS), len(TRIPS)), lower=0)
load = ca.sum2(flow)
crowding = (load / (CAPACITY + widening)) ** 4


def leaving(arcs: list[str]) -> np.ndarray:
    """A row for each town and a column for each arc: 1 where it begins, and -1 where it ends."""
    return np.array([[(arc[0] == town) - (arc[1] == town) for arc in arcs] for town in TOWNS], dtype=float)


drivers.minimize(ca.dot(EMPTY * (1 + 0.15 / 5 * crowding), load))
drivers.subject_to(leaving(ROADS) @ flow == leaving(TRIPS) @ ca.diag(demand))
city.minimize(ca.dot(EMPTY * (1 + 0.15 * crowding), load) + price * ca.sum1(widening))

if __name__ == "__main__":
    result = bilevel.solve(problem)
    print(f"{result.status}: {result.leader_objective:.3f} minutes, the works included")
    for road, added, flows in zip(ROADS, np.array(result["widening"]), np.array(result["flow"]), strict=True):
        print(f"{road}: widened by {added:.2f}, carries {flows.sum():.2f}")
