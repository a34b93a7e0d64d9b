"""A study's folder; docs/studies.md states the format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from bilevel.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
STUDY, RUNS, PARTS, PUBLISHED = "study.json", "runs.jsonl", "parts", "published.json"
TEXT = ("problem", "fingerprint", "status", "stop", "reason")
NUMBERS = ("sign", "best_known", "leader_objective", "violation", "regret", "iterations", "evaluations", "seconds")
COLUMNS = (
    "variant",
    "start",
    *TEXT,
    "verified",
    *NUMBERS,
    "follower_objectives",
    "regrets",
    "initial",
    "point",
    "history",
)

Row: TypeAlias = dict[str, Any]


def row_key(row: Row) -> tuple[int, str, int]:
    return row["variant"], row["problem"], row["start"]


def as_line(row: Row) -> str:
    return json.dumps(row, separators=(",", ":"), allow_nan=False) + "\n"


def write_whole(path: Path, lines: Iterable[str]) -> None:
    """The file is either as it was or complete, also after a kill or on a full disk."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.writelines(lines)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_study(folder: Path) -> dict[str, Any]:
    path = folder / STUDY
    if not path.is_file():
        raise InputError(f"{folder}: no stored study there ({STUDY} is missing)")
    try:
        study: dict[str, Any] = json.loads(path.read_bytes())
        version, _ = study["format"], [study[key] for key in ("title", "variants", "problems", "environment")]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: damaged, or not a study of bilevel's ({error})") from None
    if version != FORMAT:
        raise InputError(f"{path}: format {version}, and this release reads format {FORMAT}; upgrade bilevel")
    return study


def read_rows(folder: Path) -> list[Row]:
    """The finished runs, each once, also those of a study that was cut short."""
    rows: dict[tuple[int, str, int], Row] = {}
    for path in [*folder.glob(RUNS), *sorted(folder.glob(f"{PARTS}/*.jsonl"))]:
        with path.open("rb") as file:
            for number, line in enumerate(file, start=1):
                try:
                    row = json.loads(line)
                    rows.setdefault(row_key(row), row)
                except (ValueError, KeyError, TypeError):
                    if line.endswith(b"\n") and line.strip():  # a line that was cut off is a run that did not finish
                        raise InputError(f"{path}:{number}: damaged; delete the line to have it run again") from None
    return [rows[key] for key in sorted(rows)]


def differences(variants: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """What sets each variant apart: the choices that were made; where these agree, any setting; or else the folder."""
    found: list[dict[str, Any]] = [{} for _ in variants]
    for source in (lambda v: v["choices"], lambda v: v["settings"], lambda v: {"folder": v["folder"]}):
        groups: dict[str, list[int]] = {}
        for i, own in enumerate(found):
            groups.setdefault(_name(own), []).append(i)
        for group in groups.values():
            values = [source(variants[i]) for i in group]
            for i, own in zip(group, values, strict=True):
                found[i] |= {key: own[key] for key in own if any(other.get(key) != own[key] for other in values)}
    return found if len(variants) > 1 else [variants[0]["choices"]]


def _name(differences: dict[str, Any]) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in differences.items()) or "default"


def shown(value: object) -> str:
    """As it is written on the command line."""
    return str(value).lower() if isinstance(value, bool) else "null" if value is None else str(value)


def load_runs(*folders: str | os.PathLike[str]) -> pd.DataFrame:
    """One row a run, from one or more studies' folders. `attrs` holds their variants and environments."""
    import pandas as pd

    variants: list[dict[str, Any]] = []
    frames, studies = [], []
    for folder in {Path(folder).resolve(): Path(folder) for folder in folders}.values():
        studies.append(study := read_study(folder))
        frame = pd.DataFrame(read_rows(folder), columns=COLUMNS).astype(dict.fromkeys(NUMBERS, float))
        if not frame["variant"].isin(range(len(study["variants"]))).all():
            raise InputError(f"{folder / RUNS}: a row belongs to no variant in {STUDY}")
        frames.append(frame.assign(variant=frame["variant"].astype(int) + len(variants)))
        variants += [{**variant, "folder": str(folder)} for variant in study["variants"]]
    if not frames:
        raise InputError("name at least one folder")
    runs = pd.concat(frames, ignore_index=True).astype({"verified": bool})
    for variant, own in zip(variants, differences(variants), strict=True):
        variant["differences"] = own
    names = [_name(variant["differences"]) for variant in variants]
    runs["variant"] = pd.Categorical.from_codes(runs["variant"], names)
    runs.attrs = {"variants": dict(zip(names, variants, strict=True)), "studies": studies}
    return runs
