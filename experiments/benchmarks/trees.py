"""Hunt for false bounds of SCIP's trees, with no witness to catch them.

    python experiments/benchmarks/trees.py [--count 5000] [--first 0]

A seed fixes a nonlinear program in two variables. A grid gives a feasible point, and a tree is asked to prove a value
that is slightly poorer. Run this for each new release of SCIP. The exit status is 1 if any tree proved it.
"""

import argparse
import sys
import time

import casadi as ca
import numpy as np

from bilevel.analysis.polynomials import Algebra
from bilevel.reformulation.disjunctive import DisjunctiveProgram
from bilevel.scip.tree import Tree
from bilevel.support.tape import Tape

TERMS, GRID, NODES, SECONDS = 5, 61, 100, 10  # the terms of a function, and the limits of a tree
POORER, ERROR = 2e-3, 1e-5  # of 1 + |the grid's best value|
LARGEST = 1e4  # a point with a larger value lies too near a pole to count


def kinds(x: ca.SX, y: ca.SX) -> list[list[ca.SX]]:
    """The terms from which a program is drawn: powers, waves, poles, and all else that SCIP takes."""
    u, w, plain = x + 2.01, y + 2.01, [x, y, x * y, x**2, y**2]
    powers = [x**3, y**3, x**4, y**4, y**5, x * y**3, (x - y) ** 3, (x + 0.3) ** 5 / 5, x**2 * y, (x**2 - 1) ** 2]
    waves = [ca.sin(3 * y), ca.cos(4 * x), ca.sin(2 * x) ** 3, ca.cos(2 * x * y), ca.sin(5 * x + y) * y, ca.tan(y / 2)]
    poles = [1 / x, 1 / y**2, x / y**2, y / x, 1 / (x - y) ** 2, x / (x + y) ** 2, 1 / ca.fabs(y) ** 2, x**4 / x**3]
    others = [ca.log(u), u * ca.log(u + w), ca.sqrt(u * w), u**1.5, u**0.3 * w**0.9, u / w, ca.sqrt(x + 0.3), u**w / 50]
    others += [ca.exp(x * y), ca.tanh(3 * x), ca.atan(3 * x - y), ca.fabs(x) * y, ca.fmax(x, y**2), ca.log(y + 0.4)]
    return [plain + powers, plain + waves, plain + waves + [pole / 10 for pole in poles], plain + powers + others]


def trial(seed: int) -> bool | None:
    """Whether the tree's bound is false; None if the grid has no feasible point."""
    rng, v = np.random.default_rng(seed), ca.SX.sym("v", 2)
    pools = kinds(v[0], v[1])
    pool, lower, upper = pools[seed % len(pools)], -rng.uniform(0.5, 2, 2), rng.uniform(0.5, 2, 2)
    sums = [sum(rng.normal() * pool[k] for k in rng.choice(len(pool), TERMS, replace=False)) for _ in range(3)]
    functions = ca.vertcat(sums[0], sums[1] - 0.2, sums[2] - 0.2)  # the objective, and two rows that are at most zero
    grid = np.reshape(np.meshgrid(*np.linspace(lower, upper, GRID).T), (2, -1))
    values = ca.Function("f", [v], [functions])(grid).full()
    is_feasible = (values[1:] <= 0).all(axis=0) & (np.abs(values) < LARGEST).all(axis=0)
    if not is_feasible.any():
        return None
    best, algebra = values[0, is_feasible].min(), Algebra()
    objective, *rows = algebra.replay(Tape(v, functions), list(map(algebra.variable, lower, upper)))
    cutoff = best + POORER * (1 + abs(best))
    tree = Tree(DisjunctiveProgram(algebra, objective, [], rows), 1.0, cutoff)
    tree.grow(NODES, cutoff, time.monotonic() + SECONDS)
    return bool(tree.bound > best + ERROR * (1 + abs(best)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=5_000, help="of seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    outcomes = {seed: trial(seed) for seed in range(arguments.first, arguments.first + arguments.count)}
    false = [seed for seed, is_false in outcomes.items() if is_false]
    count = sum(outcome is not None for outcome in outcomes.values())
    print(f"{len(false)} false bounds in {count} trees" + f", at the seeds {false}" * bool(false))
    return int(bool(false))


if __name__ == "__main__":
    sys.exit(main())
