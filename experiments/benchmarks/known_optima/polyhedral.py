"""Followers with linear constraints, solved by enumeration. Small whole numbers make ties and degeneracy common."""

from itertools import combinations, product

import casadi as ca
import numpy as np
from numpy.random import Generator

from known_optima.disguises import FOLLOWER, LEADER, Model, Truth
from known_optima.enumeration import SLACK, Array, box, given, least, stationary_points, values, vertices


def whole(rng: Generator, *shape: int, most: int = 3) -> Array:
    return rng.integers(-most, most + 1, shape).astype(float)


def affine(rows: Array, *variables: ca.SX) -> ca.SX:
    return ca.mtimes(ca.sparsify(ca.DM(np.atleast_2d(rows))), ca.vertcat(*variables, 1))


def quadratic_form(form: Array, *variables: ca.SX) -> ca.SX:
    return ca.dot(ca.vertcat(*variables, 1), affine(form, *variables))


def _linear_form(rng: Generator, size: int) -> Array:
    return np.vstack((np.zeros((size, size + 1)), whole(rng, size + 1)))


def _rows_around(rng: Generator, count: int, point: Array, room: int = 0) -> Array:
    slopes = whole(rng, count, len(point))
    return np.c_[slopes, -slopes @ point - rng.integers(room, 4, count)]


def _linear_follower(model: Model, rng: Generator, form: Array, coupling: int = 0, integer: bool = False) -> Truth:
    """The bilevel-feasible set is a union of faces of the polytope of all constraints."""
    rows, cost, centre = _rows_around(rng, 3, np.ones(4)), whole(rng, 2), rng.integers(0, 4, 4)
    own = _rows_around(rng, coupling, centre)
    x, y = model.variables(LEADER, 0, [3, 3], integer), model.variables(FOLLOWER, 0, [4, 4])
    model.minimize(LEADER, quadratic_form(form, x, y))
    model.minimize(FOLLOWER, ca.dot(cost, y))
    model.constrain(FOLLOWER, affine(rows, x, y))
    if coupling:
        model.constrain(LEADER, affine(own, x, y))
    joint = np.vstack((rows, own, box(0, [3, 3, 4, 4])))
    if integer:
        points = np.array([[*at, *v] for at in product(range(4), repeat=2) for v in vertices(given(joint, at))])
    else:
        points = stationary_points(form, joint)
    points, decoy = points.reshape(-1, 4), None
    for cost_to_leader, point in sorted(zip(values(form, points), points.tolist(), strict=True)):
        replies = vertices(np.vstack((given(rows, point[:2]), box(0, [4, 4]))))
        if (regret := cost @ point[2:] - (replies @ cost).min()) < 10 * SLACK:
            return Truth(cost_to_leader, decoy)
        decoy = point if regret > 0.05 else decoy
    return Truth(np.inf, decoy)


def linear(model: Model, rng: Generator) -> Truth:
    return _linear_follower(model, rng, _linear_form(rng, 4))


def coupling(model: Model, rng: Generator) -> Truth:
    """The leader's constraints hold the follower's variables. Many of these are infeasible."""
    return _linear_follower(model, rng, _linear_form(rng, 4), coupling=2)


def integer_leader(model: Model, rng: Generator) -> Truth:
    return _linear_follower(model, rng, _linear_form(rng, 4), coupling=int(rng.integers(2)), integer=True)


def indefinite_leader(model: Model, rng: Generator) -> Truth:
    return _linear_follower(model, rng, np.triu(whole(rng, 5, 5, most=2)) * (rng.random((5, 5)) < 0.6))


def _on_pieces(form: Array, gradient: Array, rows: Array, limits: Array) -> float:
    """The least of a form in (x, y, the first multiplier), where gradient (x, y, 1) + multipliers . rows = 0.

    Each independent active set makes y and the multipliers affine in x. Both x and y have two entries.
    """
    best = np.inf
    for active in (list(some) for count in range(3) for some in combinations(range(len(rows)), count)):
        tight = rows[active]
        system = np.block([[gradient[:, 2:4], tight[:, 2:4].T], [tight[:, 2:4], np.zeros((len(active),) * 2)]])
        if abs(np.linalg.det(system)) > SLACK:
            solved = -np.linalg.solve(system, np.vstack((gradient, tight))[:, [0, 1, 4]])
            point = np.vstack((np.eye(3)[:2], solved[:2], np.eye(3)[2]))
            extended = np.insert(point, 4, solved[2] if 0 in active else 0.0, axis=0)
            best = min(best, least(extended.T @ form @ extended, np.vstack((rows @ point, -solved[2:], limits))))
    return best


def _quadratic_follower(model: Model, rng: Generator, uses_dual: bool) -> Truth:
    root, target = whole(rng, 2, 2, most=1), whole(rng, 4)
    gradient = np.c_[whole(rng, 2, 2), root.T @ root + np.eye(2), whole(rng, 2)]
    rows = _rows_around(rng, 2, np.ones(4))
    if uses_dual:  # y = 0 is strictly feasible for every x, which bounds the multipliers
        rows[:, :2], rows[:, -1] = -np.abs(rows[:, :2]), -rng.integers(1, 3, 2)
    x, y = model.variables(LEADER, 0, [3, 3]), model.variables(FOLLOWER, -2, [3, 3])
    model.minimize(FOLLOWER, ca.dot(y, affine(gradient * [1, 1, 0.5, 0.5, 1], x, y)))
    model.constrain(FOLLOWER, affine(rows[int(uses_dual) :], x, y))
    distance = np.c_[np.eye(4), np.zeros(4), -target]
    form, cost = distance.T @ distance, ca.sumsqr(ca.vertcat(x, y) - target)
    if uses_dual:
        form[4] = np.r_[whole(rng, 4, most=1), 0, -2]
        price = model.priced(FOLLOWER, affine(rows[0], x, y))
        cost += price * affine(form[4], x, y, 0)
    model.minimize(LEADER, cost)
    bounds = np.c_[np.zeros((4, 2)), box(-2, [3, 3])]
    return Truth(_on_pieces(form, gradient, np.vstack((rows, bounds)), box(0, [3, 3])))


def quadratic(model: Model, rng: Generator) -> Truth:
    return _quadratic_follower(model, rng, uses_dual=False)


def dual_of_a_quadratic(model: Model, rng: Generator) -> Truth:
    return _quadratic_follower(model, rng, uses_dual=True)


def nash(model: Model, rng: Generator) -> Truth:
    """Two followers who depend on each other, and may have several equilibria."""
    gradient, target = whole(rng, 2, 5), whole(rng, 4)
    gradient[[0, 1], [2, 3]] = 1.0, 2.5
    x, y = model.variables(LEADER, 0, [3, 3]), [model.variables(k, -1, 2) for k in (1, 2)]
    for k in range(2):
        model.minimize(k + 1, y[k] * affine(gradient[k], x, *y) - gradient[k, k + 2] * y[k] ** 2 / 2)
    model.minimize(LEADER, ca.sumsqr(ca.vertcat(x, *y) - target))
    distance, rows = np.c_[np.eye(4), np.zeros(4), -target], np.c_[np.zeros((4, 2)), box(-1, [2, 2])]
    return Truth(_on_pieces(distance.T @ distance, gradient, rows, box(0, [3, 3])))


def _choosers(model: Model, rng: Generator, count: int, is_concave: bool) -> Truth:
    """Each follower picks a vertex of a fixed polytope, and does so for the prices in some polyhedron."""
    x, upkeep = model.variables(LEADER, 0, [5, 5]), np.r_[rng.integers(0, 2, 2), 0]
    cost, options, decoy = affine(upkeep, x), [], [1.0, 1.0]
    for k in range(1, count + 1):
        rows, worth, unit_cost = _rows_around(rng, 2, np.ones(2), room=1), rng.integers(1, 7, 2), rng.integers(0, 3, 2)
        root = (np.triu(whole(rng, 2, 2, most=1), 1) + np.eye(2)) * is_concave
        y = model.variables(k, 0, [2, 3])
        model.minimize(k, ca.dot(x - worth, y) - ca.sumsqr(ca.mtimes(root, y - 1)) * is_concave)
        model.constrain(k, affine(rows, y))
        cost -= ca.dot(x - unit_cost, y)
        corners = np.unique(vertices(np.vstack((rows, box(0, [2, 3])))).round(12), axis=0)
        costs = np.c_[corners, -corners @ worth - (((corners - 1) @ root.T) ** 2).sum(axis=1)]  # affine in x
        options.append([(np.r_[-v, v @ unit_cost], own - costs) for v, own in zip(corners, costs, strict=True)])
        regrets = costs.sum(axis=1) - costs.sum(axis=1).min()
        decoy += corners[np.where(regrets > 0.05, regrets, np.inf).argmin()].tolist() if regrets.max() > 0.05 else []
    model.minimize(LEADER, cost)
    best = np.inf
    for choice in product(*options):
        prices = vertices(np.vstack([box(0, [5, 5]), *(region for _, region in choice)]))
        slope = upkeep + sum(loss for loss, _ in choice)
        best = min(best, (prices @ slope[:2] + slope[2]).min(initial=np.inf))
    return Truth(best, decoy if len(decoy) == 2 + 2 * count else None)


def prices(model: Model, rng: Generator) -> Truth:
    return _choosers(model, rng, 1, is_concave=False)


def prices_for_several(model: Model, rng: Generator) -> Truth:
    return _choosers(model, rng, 2, is_concave=False)


def concave(model: Model, rng: Generator) -> Truth:
    return _choosers(model, rng, 1, is_concave=True)


def market(model: Model, rng: Generator) -> Truth:
    """The leader offers an amount at no cost, and is paid the dual of the balance. It stops at a step of the supply."""
    bids, sizes = np.sort(rng.integers(1, 20, 3)), np.r_[rng.integers(1, 5, 2), 20]
    demand, unit_cost = int(rng.integers(3, 12)), int(rng.integers(0, 6))
    offer, sold = model.variables(LEADER, 0, demand - 1), model.variables(FOLLOWER, 0, np.r_[np.inf, sizes])
    model.minimize(FOLLOWER, ca.dot(np.r_[0, bids], sold))
    model.constrain(FOLLOWER, sold[0] - offer)
    model.minimize(LEADER, (unit_cost - model.priced(FOLLOWER, demand - ca.sum1(sold), "==")) * sold[0])
    amounts = np.clip(demand - np.r_[0, np.cumsum(sizes[:2])], 0, demand - 1)
    return Truth(min(0.0, ((unit_cost - bids) * amounts).min()))


def _interdiction(model: Model, rng: Generator, rows: Array, balances: Array, cost: Array) -> Truth:
    """The leader takes capacity away. Its objective is concave in that, so whole decisions are among the best."""
    size, budget = len(cost), int(rng.integers(1, 3))
    capacity, effort = rng.integers(1, 5, size), rng.integers(0, 3, size) / 4
    x = model.variables(LEADER, 0, np.ones(size), integer=bool(rng.integers(2)))
    y = model.variables(FOLLOWER, np.zeros(size), np.inf)
    model.constrain(LEADER, ca.sum1(x) - budget)
    model.constrain(FOLLOWER, y - capacity * (1 - x))
    for some, relation in ((rows, "<="), (balances, "==")):
        if len(some):
            model.constrain(FOLLOWER, affine(some, y), "==" if relation == "==" else "<=")
    model.minimize(FOLLOWER, ca.dot(cost, y))
    model.minimize(LEADER, ca.dot(effort, x) - 2 * ca.dot(cost, y))
    attacks = [np.array(each) for each in product((0, 1), repeat=size) if sum(each) <= budget]
    flows = (vertices(np.vstack((rows, balances, -balances, box(0, capacity * (1 - each))))) for each in attacks)
    return Truth(min(effort @ each - 2 * (flow @ cost).min() for each, flow in zip(attacks, flows, strict=True)))


def zero_sum(model: Model, rng: Generator) -> Truth:
    rows = np.c_[rng.integers(-1, 4, (2, 3)), -rng.integers(2, 8, 2)]
    return _interdiction(model, rng, rows, np.zeros((0, 4)), -rng.integers(1, 6, 3).astype(float))


def zero_sum_network(model: Model, rng: Generator) -> Truth:
    """Four arcs among two nodes and a root. A node balances its flow, or may keep some."""
    incidence = np.zeros((3, 5))
    for arc in range(4):
        incidence[rng.choice(3, 2, replace=False), arc] = 1, -1
    keeps, nodes = rng.random(2) < 0.4, incidence[:2]
    nodes[keeps, -1] = -rng.integers(0, 3, keeps.sum())
    cost = rng.integers(-5, 2, 4) * (1.0 if rng.random() < 0.7 else rng.uniform(0.5, 1.5, 4))
    return _interdiction(model, rng, nodes[keeps], nodes[~keeps], cost)


def unbounded_sets(model: Model, rng: Generator) -> Truth:
    """y = max(0, a x - b) for any x >= 0. The second variable makes the follower unbounded for x below the least."""
    (a, b), least_x, (p, q) = rng.integers(1, 5, 2), int(rng.integers(0, 4)), whole(rng, 2)
    x, y = model.variables(LEADER, 0, np.inf), model.variables(FOLLOWER, [0, 0], np.inf)
    model.minimize(FOLLOWER, y[0] + (x - least_x) * y[1])
    model.constrain(FOLLOWER, a * x - b - y[0])
    model.minimize(LEADER, p * x + q * y[0] + y[1])
    best = min(p * at + q * max(0, a * at - b) for at in (least_x, max(least_x, b / a)))
    return Truth(-np.inf if p + q * a < 0 else best, [least_x - 0.5, a * least_x, 0] if least_x else None)


KINDS = (
    *(linear, coupling, integer_leader, indefinite_leader, unbounded_sets, quadratic, nash, concave),
    *(prices, prices_for_several, market, dual_of_a_quadratic, zero_sum, zero_sum_network),
)
