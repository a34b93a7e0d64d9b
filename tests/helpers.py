import tempfile
from pathlib import Path

import casadi as ca
import yaml

import bilevel
from bilevel.analysis.polynomials import Algebra
from bilevel.reformulation.disjunctive import DisjunctiveProgram
from bilevel.support.tape import Tape

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
PAPER = [*(f"tp{k:02}" for k in range(1, 16)), "watershed"]


def from_text(text, suffix=".yaml", **parameters):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"model{suffix}"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return bilevel.load(path, **parameters)


def model(x, leader, y, follower, leader_rows=(), follower_rows=()):
    """Both levels minimise. Variables are given as {name: (lower, upper)}."""

    def level(variables, objective, rows):
        bounds = {name: dict(zip(("lower", "upper"), pair, strict=False)) for name, pair in variables.items()}
        return {"variables": bounds, "minimize": objective, "subject_to": list(rows)}

    data = {"leader": level(x, leader, leader_rows), "follower": level(y, follower, follower_rows)}
    return from_text(yaml.safe_dump(data, sort_keys=False))


def is_optimal(result, optimum, within=1e-6):
    return result.verified and abs(result.leader_objective - optimum) <= within * (1 + abs(optimum))


def stored(folder):
    """A study's rows without their times, and without the number of the command that made them."""
    from bilevel.study.store import read_rows

    timing = ("seconds", "incumbents", "batch")
    return [{key: value for key, value in row.items() if key not in timing} for row in read_rows(Path(folder))]


def program(bounds, objective, at_most_zero=None, zero=None, integer=()):
    """A program for SCIP. The functions take the variables, and those of the constraints give lists."""
    algebra, v = Algebra(), ca.SX.sym("v", len(bounds))
    variables = [algebra.variable(float(low), float(high), j in integer) for j, (low, high) in enumerate(bounds)]

    def rows(function):
        return algebra.replay(Tape(v, ca.vcat(function(*ca.vertsplit(v)))), variables) if function else []

    return DisjunctiveProgram(algebra, rows(lambda *each: [objective(*each)])[0], rows(zero), rows(at_most_zero))
