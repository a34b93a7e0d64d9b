"""A generator bids into a market, and is paid the clearing price, which is a dual of the market's problem.

    python experiments/examples/market_bidding.py

At a demand of 100 it does best to hold back: selling 20 at the dearest plant's price beats selling 60 at the next.
"""

import casadi as ca
import numpy as np

import bilevel

COST = 10.0  # the generator's own, for each unit
RIVAL_PRICES = np.array([20.0, 35.0, 120.0])
RIVAL_CAPACITIES = np.array([40.0, 40.0, 100.0])

problem = bilevel.Problem("market_bidding")
generator, market = problem.leader, problem.add_follower("market")
demand = problem.parameter("demand", 100)

offer = generator.variable("offer", lower=0, upper=80)
sold = market.variable("sold", lower=0)
rivals = market.variable("rivals", 3, lower=0, upper=RIVAL_CAPACITIES)

market.minimize(COST * sold + ca.dot(RIVAL_PRICES, rivals))
market.subject_to(sold <= offer)
market.subject_to(sold + ca.sum1(rivals) == demand, name="balance")

generator.maximize((problem.dual("balance") - COST) * sold)

if __name__ == "__main__":
    print(bilevel.solve(problem))
