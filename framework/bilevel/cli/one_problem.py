"""`bilevel solve` and `bilevel check`."""

import json
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bilevel.api import check, solve
from bilevel.errors import InputError
from bilevel.problems.catalogue import load
from bilevel.solving.result import Result

if TYPE_CHECKING:
    from bilevel.settings.variant import Variant

PLOT_KINDS = (".png", ".pdf", ".svg")
_OF_STUDIES = ("experiment", "problems", "out", "workers", "mode", "starts", "seeds", "title", "variants", "hydra")


def solve_command(arguments: Namespace) -> int:
    if plot := arguments.plot:
        if plot.suffix.lower() not in PLOT_KINDS:
            raise InputError(f"--plot {plot}: the file must end in {', '.join(PLOT_KINDS)}")
        if not plot.parent.is_dir():
            raise InputError(f"--plot {plot}: there is no folder {plot.parent}")
    with redirect_stdout(sys.stderr):  # a model or a component may print
        if arguments.words or arguments.config_dir:
            variant = _variant(arguments.words, arguments.config_dir)
            problem, run = load(arguments.problem, **variant.run.parameters), variant.run
            result = solve(problem, variant.method, seed=run.seed, time_limit=run.time_limit)
        else:  # spares the import of Hydra
            result = solve(problem := load(arguments.problem))
    status = _show(result, arguments.json)
    if plot:
        from bilevel.cli.answer_plot import plot_answer

        plot_answer(problem, result, plot)
    return status


def _variant(words: list[str], folders: list[Path]) -> "Variant":
    from bilevel.settings.composer import Composer, refuse_idle
    from bilevel.settings.overrides import parse

    given = parse(words)
    for key, values in given.items():
        if len(values) > 1 or key.replace("/", ".").partition(".")[0] in _OF_STUDIES:
            hint = "; a search's limit is search.starts" if key == "starts" else ""
            raise InputError(f"'{key}={','.join(map(str, values))}' is for 'bilevel run'{hint}")
    variant = Composer(folders).variant({key: values[0] for key, values in given.items()}, mode="search")
    refuse_idle([variant])
    return variant


def check_command(arguments: Namespace) -> int:
    given: dict[str, Any] = {}
    for word in arguments.words:
        name, _, text = word.partition("=")
        if name in given:
            raise InputError(f"'{name}' is given twice")
        try:
            given[name] = (
                json.loads(text) if text.startswith("[") or text.isdecimal() else float(text.replace("\u2212", "-"))
            )
        except ValueError:
            raise InputError(f"cannot read '{word}'; write name=1.5, or name=[1,2] for a vector") from None
    parameters = {
        key.removeprefix("parameters."): given.pop(key) for key in list(given) if key.startswith("parameters.")
    }
    with redirect_stdout(sys.stderr):
        result = check(load(arguments.problem, **parameters), given)
    return _show(result, arguments.json)


def _show(result: Result, as_json: bool) -> int:
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    return 0 if result.verified else 1
