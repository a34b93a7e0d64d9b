"""Finding a problem by its name or its path."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bilevel.errors import InputError, suggestion
from bilevel.model.problem import Problem
from bilevel.model.readers.files import read_file
from bilevel.model.readers.python_file import build
from bilevel.problems import families, smd

PAPER = Path(__file__).parent / "paper"
FAMILIES: dict[str, Callable[..., Problem]] = {
    family.__name__: family
    for family in (
        *(smd.smd1, smd.smd2, smd.smd3, smd.smd4, smd.smd5, smd.smd6),
        *(families.quadratic, families.double_well, families.cubic, families.chain, families.pricing),
    )
}


def builtin_names() -> list[str]:
    return [*sorted(path.stem for path in PAPER.glob("*.yaml")), *FAMILIES]


def is_builtin(name: str) -> bool:
    return name in builtin_names() or _instance(name) is not None


def _instance(name: str) -> tuple[str, dict[str, int]] | None:
    """The family and its arguments, from a name such as quadratic or quadratic_n2_seed0."""
    match = re.fullmatch(r"(\w+?)((?:_(?:n|seed)[0-9]{1,18})*)", name)
    if not match or match[1] not in FAMILIES:
        return None
    return match[1], {key: int(value) for key, value in re.findall(r"(n|seed)([0-9]+)", match[2])}


def load(source: str | os.PathLike[str], /, **parameters: Any) -> Problem:
    """A built-in problem by name, or a file by path, whose suffix tells its format. Keywords override parameters."""
    if isinstance(source, str) and (instance := _instance(source)):
        family, arguments = instance
        try:
            return build(FAMILIES[family], arguments | parameters)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if isinstance(source, str) and source in builtin_names():
        return read_file(PAPER / f"{source}.yaml", parameters)
    path = Path(source).expanduser()
    if not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on a name that is too long)
        neighbours = [str(other) for other in path.parent.glob("*.*")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        raise InputError(f"{path}: no such file or built-in problem{suggestion(path, builtin_names() + neighbours)}")
    return read_file(path, parameters)
