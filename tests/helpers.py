import tempfile
from pathlib import Path

import yaml

import bilevel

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
