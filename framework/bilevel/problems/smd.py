"""Scalable problems of the SMD type (Sinha, Malo and Deb, 2014).

The leader has a and b, the follower c and d, each of size n. With a term in c and a link between b and d,

    leader    min |a|^2 + |b|^2 + leader_term(c) +- |link(b, d)|^2
    follower  min |a|^2         + follower_term(c) + |link(b, d)|^2.

For every b the follower can make both of its terms zero, so it does. Where follower_term is zero, the least
value of leader_term is zero. The leader is left with |a|^2 + |b|^2, and its optimum is 0.
"""

import math
from collections.abc import Callable

import casadi as ca

from bilevel.model.problem import BestKnown, Problem
from bilevel.problems.families import instance

_WIDE = (-5.0, 10.0)
_TANGENT = (1e-3 - math.pi / 2, math.pi / 2 - 1e-3)


def _smd(
    name: str,
    n: int,
    leader_term: Callable[[ca.SX], ca.SX],
    follower_term: Callable[[ca.SX], ca.SX],
    link: Callable[[ca.SX, ca.SX], ca.SX],
    *,
    conflict: bool,
    b_range: tuple[float, float] = _WIDE,
    d_range: tuple[float, float] = _WIDE,
    c_blocks: int = 1,
) -> Problem:
    problem, leader = instance(name, "after Sinha, Malo and Deb (2014)", n=n)
    follower = problem.add_follower()
    a = leader.variable("a", n, lower=_WIDE[0], upper=_WIDE[1])
    b = leader.variable("b", n, lower=b_range[0], upper=b_range[1])
    c = follower.variable("c", c_blocks * n, lower=_WIDE[0], upper=_WIDE[1])
    d = follower.variable("d", n, lower=d_range[0], upper=d_range[1])
    gap = ca.sumsqr(link(b, d))
    leader.minimize(ca.sumsqr(a) + ca.sumsqr(b) + leader_term(c) + (-gap if conflict else gap))
    follower.minimize(ca.sumsqr(a) + follower_term(c) + gap)
    problem.best_known = BestKnown(leader=0.0)
    return problem


def _negated_squares(c: ca.SX) -> ca.SX:
    return -ca.sumsqr(c)


def _rastrigin(c: ca.SX) -> ca.SX:
    return ca.sum1(1 + c**2 - ca.cos(2 * math.pi * c))


def _rosenbrock(c: ca.SX) -> ca.SX:
    return ca.sumsqr(c[1:] - c[:-1] ** 2) + ca.sumsqr(c[:-1] - 1)


def smd1(n: int = 2) -> Problem:
    """The levels cooperate."""
    return _smd("smd1", n, ca.sumsqr, ca.sumsqr, lambda b, d: b - ca.tan(d), conflict=False, d_range=_TANGENT)


def smd2(n: int = 2) -> Problem:
    """The levels conflict: an inexact follower flatters the leader."""
    return _smd(
        "smd2",
        n,
        _negated_squares,
        ca.sumsqr,
        lambda b, d: b - ca.log(d),
        conflict=True,
        b_range=(-5.0, 1.0),
        d_range=(1e-3, math.e),
    )


def smd3(n: int = 2) -> Problem:
    """The levels cooperate, and the follower has many local minima."""
    return _smd("smd3", n, ca.sumsqr, _rastrigin, lambda b, d: b**2 - ca.tan(d), conflict=False, d_range=_TANGENT)


def smd4(n: int = 2) -> Problem:
    """The levels conflict, and the follower has many local minima."""
    return _smd(
        "smd4",
        n,
        _negated_squares,
        _rastrigin,
        lambda b, d: ca.fabs(b) - ca.log(1 + d),
        conflict=True,
        b_range=(-1.0, 1.0),
        d_range=(0.0, math.e),
    )


def smd5(n: int = 2) -> Problem:
    """The levels conflict, and the follower's optimum lies in a curved valley."""
    return _smd(
        "smd5", n, lambda c: -_rosenbrock(c), _rosenbrock, lambda b, d: ca.fabs(b) - d**2, conflict=True, c_blocks=2
    )


def smd6(n: int = 2) -> Problem:
    """The follower has infinitely many optima, and the leader needs the right one."""
    return _smd(
        "smd6",
        n,
        lambda c: ca.sumsqr(c[n:]) - ca.sumsqr(c[:n]),
        lambda c: ca.sumsqr(c[:n]) + ca.sumsqr(c[n : 2 * n] - c[2 * n :]),
        lambda b, d: b - d,
        conflict=True,
        c_blocks=3,
    )
