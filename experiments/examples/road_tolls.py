"""Road tolls: a city prices one road of Braess's network, and the drivers route themselves.

    python experiments/examples/road_tolls.py

Six drivers go from s to t. Left alone, some take the shortcut a-b, and all need 92 minutes. A toll on the shortcut
brings that down to 83. The drivers' equilibrium minimises Beckmann's potential, so they are one follower.
"""

import casadi as ca
import numpy as np

import bilevel

ROADS = ["sa", "sb", "ab", "at", "bt"]
EMPTY = np.array([0.0, 50.0, 10.0, 50.0, 0.0])  # minutes on an empty road
CROWDING = np.array([10.0, 1.0, 1.0, 1.0, 10.0])  # more minutes for each driver on it

problem = bilevel.Problem("road_tolls")
city, drivers = problem.leader, problem.add_follower("drivers")
demand = problem.parameter("demand", 6)

toll = city.variable("toll", lower=0, upper=50)
flow = drivers.variable("flow", len(ROADS), lower=0)

drivers.minimize(ca.dot(EMPTY + CROWDING * flow / 2, flow) + toll * flow[ROADS.index("ab")])
for node, supply in {"s": demand, "a": 0, "b": 0, "t": -demand}.items():
    leaving = np.array([(road[0] == node) - (road[1] == node) for road in ROADS], dtype=float)
    drivers.subject_to(ca.dot(leaving, flow) == supply, name=f"node_{node}")

# The mean time on the road; of the tolls that achieve it, the lowest.
city.minimize(ca.dot(EMPTY + CROWDING * flow, flow) / demand + 0.001 * toll)

if __name__ == "__main__":
    print(bilevel.solve(problem))
