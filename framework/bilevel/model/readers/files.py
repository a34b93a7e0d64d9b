"""A problem from a file of any format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bilevel.errors import InputError
from bilevel.model.problem import Problem
from bilevel.model.readers.ampl import read_ampl
from bilevel.model.readers.problem_file import read_problem_file
from bilevel.model.readers.python_file import build, read_python
from bilevel.model.readers.text import LineError, read_text
from bilevel.model.standard import standardize

DATA_SUFFIXES = (".yaml", ".yml", ".mod")


def read_file(path: Path, parameters: Mapping[str, Any]) -> Problem:
    """The suffix tells the format. Every mistake is reported with the path, and the line if it has one."""
    try:
        if path.suffix.lower() == ".py":
            problem = read_python(path, parameters)
        else:
            read = read_ampl if path.suffix.lower() == ".mod" else read_problem_file
            problem = build(lambda: read(read_text(path), path.stem), parameters)
        standardize(problem)
    except InputError as error:
        place = f"{path}:{error.line}" if isinstance(error, LineError) else path
        raise InputError(f"{place}: {error}") from None
    return problem
