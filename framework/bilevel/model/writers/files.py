"""A problem to a file of any format that can be written."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from bilevel.errors import InputError
from bilevel.model.problem import Problem
from bilevel.model.readers.text import MAX_BYTES, in_file
from bilevel.model.standard import standardize
from bilevel.model.writers.mibs import mibs_files
from bilevel.model.writers.problem_file import problem_file


def save(problem: Problem, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Write a problem file (`.yaml`), or both of MibS's files (`.aux` or `.mps`), and return their paths.

    Nothing is written if the format cannot hold the problem, or if a file exists and `overwrite` is not set.
    """
    form, path = standardize(problem), Path(path).expanduser()
    with in_file(path):
        if path.suffix.lower() in (".yaml", ".yml"):
            texts = {path: problem_file(problem)}
        elif path.suffix.lower() in (".aux", ".mps"):
            paths = [path if path.suffix.lower() == suffix else path.with_suffix(suffix) for suffix in (".mps", ".aux")]
            texts = dict(zip(paths, mibs_files(form, problem.name, paths[0].name), strict=True))
        else:
            raise InputError("the name must end in .yaml, or in .aux or .mps for MibS")
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}")
    contents = {target: text.encode() for target, text in texts.items()}
    for target, content in contents.items():
        if len(content) > MAX_BYTES:
            raise InputError(f"{target} would be larger than the {MAX_BYTES // 10**6} MB that can be read back")
        if os.path.lexists(target) and not overwrite:
            raise InputError(f"{target} exists; to replace it, pass overwrite=True or --overwrite")
    for target, content in contents.items():
        _write(target, content)
    return list(contents)


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, so that a full disk does not cost the file that is replaced."""
    draft = path.with_name(f".bilevel-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
