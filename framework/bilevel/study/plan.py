"""From a command to a study: its variants, its problems and its folder."""

import itertools
import json
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Glob

from bilevel.errors import InputError, require
from bilevel.settings.composer import GROUPS, STUDY_KEYS, Composer, refuse_idle
from bilevel.settings.overrides import parse
from bilevel.settings.typed import build
from bilevel.settings.variant import Variant
from bilevel.study.suite import Entry, entries, fingerprint, named_apart

MAX_VARIANTS = 1000


@dataclass(frozen=True)
class Options:
    """The config's top-level keys that hold for the whole study."""

    title: str = "Comparison"
    out: str | None = None
    workers: int | None = None
    variants: list[str] = field(default_factory=list)
    """Each a line of overrides. The study crosses them with the sweep."""
    paper_tables: bool = False

    def __post_init__(self) -> None:
        require(self, "workers", self.workers is None or self.workers >= 1, "at least 1")


@dataclass(frozen=True)
class Plan:
    options: Options
    out: Path
    variants: list[Variant]
    problems: list[Entry]
    fingerprints: list[dict[str, str]]  # for each variant, because it may change the parameters
    launcher: list[str]  # Hydra's own overrides

    @property
    def size(self) -> int:
        return len(self.problems) * sum(variant.run.repeats for variant in self.variants)


def make_plan(words: list[str], composer: Composer) -> Plan:
    launcher = [word for word in words if word.lstrip("+~").startswith(("hydra/", "hydra."))]
    given = parse(word for word in words if word not in launcher)
    for key, values in given.items():
        if isinstance(values[0], Glob):
            given[key] = values[0].filter(list(composer.options(key) if key in GROUPS else ()))
        if not given[key] or (len(values) > 1 and key in ("experiment", "workers", "paper_tables")):
            raise InputError(f"'{key}' needs exactly one value here")
    suites = [{"problems": name} for name in given.pop("problems", [])] or [{}]
    fixed = {key: given.pop(key)[0] for key in list(given) if key.partition(".")[0] in (*STUDY_KEYS, "experiment")}

    config = composer.config(fixed)
    options = build(Options, {key: config[key] for key in STUDY_KEYS[1:-1] if key in config}, "", [])
    swept = parse(f"{key}={values}" for key, values in config["hydra"]["sweep"].items())
    problems = named_apart([entry for suite in suites for entry in entries(composer.config(fixed | suite)["problems"])])
    experiment = {key: fixed[key] for key in ("experiment",) if key in fixed}
    grid = [choices for line in options.variants or [""] for choices in _grid(swept | parse(str(line).split()) | given)]
    # A local solve has no search to vary, and is no answer to a question about a problem's parameters.
    whole = any(key.startswith(("method", "search.", "parameters.")) for choices in grid for key in choices)
    variants = _distinct([composer.variant(experiment | c, mode="search" if whole else "local") for c in grid])

    known: dict[str, dict[str, str]] = {}
    for variant in variants:
        if (key := repr(parameters := variant.run.parameters)) not in known:
            known[key] = {entry.name: fingerprint(entry.load(parameters)) for entry in problems}
    out = Path(options.out).expanduser() if options.out else fresh_folder(str(fixed.get("experiment", "run")))
    return Plan(options, out, variants, problems, [known[repr(v.run.parameters)] for v in variants], launcher)


def _grid(axes: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    if math.prod(map(len, axes.values())) > MAX_VARIANTS:
        raise InputError(f"the sweep has more than {MAX_VARIANTS} variants")
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _distinct(variants: list[Variant]) -> list[Variant]:
    """IPOPT with one acceptance rule is IPOPT with another."""
    refuse_idle(variants)
    kept: dict[str, Variant] = {}
    for variant in variants:
        variant.choices = {k: v for k, v in variant.choices.items() if k != "experiment" and not variant.ignores(k)}
        kept.setdefault(json.dumps([variant.settings, repr(sorted(variant.choices.items()))]), variant)
    return list(kept.values())


def fresh_folder(name: str) -> Path:
    stem = f"results/runs/{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    return next(path for k in itertools.count() if not (path := Path(f"{stem}-{k}" if k else stem)).exists())
