"""The optima of the suites `markets` and `integer`, each by a method made by hand for its family.

    python experiments/benchmarks/market_optima.py [--write]

The methods share only the families' numbers with bilevel. `--write` stores the values as the problems' `best_known`.
"""

import argparse
import json
import time
from collections.abc import Callable
from importlib.resources import files
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
import yaml
from scipy.optimize import Bounds, LinearConstraint, milp

from bilevel.problems import markets
from bilevel.study.suite import entries


class Milp:
    """A mixed-integer linear program, written in CasADi's symbols and solved by SciPy."""

    def __init__(self) -> None:
        self.symbols: list[ca.SX] = []
        self.limits: list[Any] = []
        self.rows: list[ca.SX] = []

    def variable(self, size: int, lower: Any = 0, upper: Any = np.inf, binary: bool = False) -> ca.SX:
        self.symbols.append(ca.SX.sym("v", size))
        self.limits.append(np.broadcast_arrays(np.ones(size) * lower, 1 if binary else upper, binary))
        return self.symbols[-1]

    def at_most(self, left: Any, right: Any) -> None:
        self.rows.append(left - right)

    def equal(self, left: Any, right: Any) -> None:
        self.rows += [left - right, right - left]

    def minimum(self, cost: ca.SX) -> float:
        z, rows = ca.vertcat(*self.symbols), ca.vertcat(cost, *self.rows)
        matrix, constants = (part.full() for part in ca.Function("rows", [z], [ca.jacobian(rows, z), rows])(0))
        lower, upper, binary = np.hstack(self.limits)
        constraints = LinearConstraint(matrix[1:], ub=-constants[1:, 0])
        exactly = {"mip_rel_gap": 0}
        found = milp(
            matrix[0], integrality=binary, bounds=Bounds(lower, upper), constraints=constraints, options=exactly
        )
        assert found.success, found.message
        return float(found.fun + constants[0, 0])


def tolls(n: int, seed: int) -> float:
    """Each group takes one route, whose cost equals a difference of potentials that no arc undercuts."""
    roads, model = markets.Roads.drawn(n, seed), Milp()
    stretches, network = len(roads.highest_toll), markets.incidence(roads.tails, roads.heads)
    toll, towns, revenue = model.variable(stretches, upper=roads.highest_toll), np.eye(len(network)), 0
    for (origin, destination), drivers in zip(roads.trips, roads.drivers, strict=True):
        takes, paid = model.variable(len(roads.cost), binary=True), model.variable(stretches)
        potential = model.variable(len(network), lower=-np.inf)
        model.equal(network @ takes, towns[origin] - towns[destination])
        model.at_most(network.T @ potential, roads.cost + np.eye(len(roads.cost), stretches) @ toll)
        model.equal(ca.dot(roads.cost, takes) + ca.sum1(paid), potential[origin] - potential[destination])
        model.at_most(toll - roads.highest_toll * (1 - takes[:stretches]), paid)
        model.at_most(paid, roads.highest_toll * takes[:stretches])
        revenue += drivers * ca.sum1(paid)
    return -model.minimum(-revenue)


def tariff(n: int, seed: int) -> float:
    """A household fills the hours that cost it less than a threshold, and uses none that cost more."""
    data, model = markets.Households.drawn(n, seed), Milp()
    price, profit = model.variable(n, data.lowest, data.highest), 0
    model.at_most(ca.sum1(price), n * data.mean)
    for discomfort, capacity, need in zip(data.discomfort, data.capacity, data.need, strict=True):
        cheapest, dearest = data.lowest + discomfort, data.highest + discomfort
        use, threshold = model.variable(n, upper=capacity), model.variable(1, cheapest.min(), dearest.max())
        below, above = model.variable(n), model.variable(n)
        is_full, is_idle = model.variable(n, binary=True), model.variable(n, binary=True)
        model.equal(ca.sum1(use), need)
        model.equal(price + discomfort, threshold + above - below)
        model.at_most(below, (dearest.max() - cheapest) * is_full)
        model.at_most(above, (dearest - cheapest.min()) * is_idle)
        model.at_most(capacity * is_full, use)
        model.at_most(use, capacity * (1 - is_idle))
        profit += need * threshold - ca.dot(capacity, below) - ca.dot(discomfort + data.wholesale, use)
    return -model.minimum(-profit)


def bidding(n: int, seed: int) -> float:
    """In each hour the producer picks the rival that sets the price, and an amount at which it does."""
    data, model = markets.Market.drawn(n, seed), Milp()
    offers, revenue = [], 0
    for demand, prices, sizes in zip(data.demand, data.prices, data.sizes, strict=True):
        sets_price, amount = model.variable(len(prices), binary=True), model.variable(len(prices))
        model.equal(ca.sum1(sets_price), 1)
        model.at_most((demand - sizes.cumsum()) * sets_price, amount)
        model.at_most(amount, np.minimum(demand - sizes.cumsum() + sizes, data.turbine) * sets_price)
        offers.append(ca.sum1(amount))
        revenue += ca.dot(prices, amount)
    model.at_most(sum(offers), data.water)
    for earlier, later in pairwise(offers):
        model.at_most(ca.vertcat(later - earlier, earlier - later), data.ramp)
    return -model.minimum(-revenue)


def interdiction(n: int, seed: int) -> float:
    """The largest flow is the smallest cut. The leader picks a cut, and closes parts of its pipes."""
    pipes, model = markets.Pipes.drawn(n, seed), Milp()
    network = markets.incidence(pipes.tails, pipes.heads)
    with_source = model.variable(len(network), binary=True)
    closed, left_open = model.variable(len(pipes.capacity)), model.variable(len(pipes.capacity))
    model.equal(with_source[0] - with_source[-1], 1)
    model.at_most(network.T @ with_source, closed + left_open)
    model.at_most(ca.dot(pipes.effort, closed), pipes.budget)
    return model.minimum(ca.dot(pipes.capacity, left_open))


def knapsack_interdiction(n: int, seed: int) -> float:
    """Every choice of the leader, item by item, with the follower's best profit for each capacity."""
    items = markets.Items.drawn(n, seed)

    def least(item: int, budget: float, profits: Any, best: float) -> float:
        if item == n or profits[-1] >= best:
            return float(min(profits[-1], best))
        if items.effort[item] <= budget:
            best = least(item + 1, budget - items.effort[item], profits, best)
        with_item = np.r_[np.zeros(int(items.weight[item])), profits + items.profit[item]][: len(profits)]
        return least(item + 1, budget, np.maximum(profits, with_item), best)

    return least(0, items.budget, np.zeros(int(items.capacity) + 1), np.inf)


METHODS: dict[str, Callable[..., float]] = {
    method.__name__: method for method in (tolls, tariff, bidding, interdiction, knapsack_interdiction)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--write", action="store_true")
    arguments, optima = parser.parse_args(), {}
    print("| problem | optimum | seconds |\n|---|---|---|")
    for suite in ("markets", "integer"):
        for entry in entries(yaml.safe_load((files("bilevel.configs") / f"problems/{suite}.yaml").read_text())):
            began = time.process_time()
            optima[entry.name] = round(METHODS[entry.source](**entry.arguments), 5)
            print(f"| {entry.name} | {optima[entry.name]} | {time.process_time() - began:.2f} |", flush=True)
    if arguments.write:
        markets.OPTIMA.write_text(json.dumps(optima, indent=1) + "\n")
