"""Stored runs as a DataFrame, with each variant named by what sets it apart."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.errors import InputError
from bilevel.study.store import COLUMNS, NUMBERS, RUNS, STUDY, read_rows, read_study, shown

SOLVED_WITHIN = 1e-3  # times 1 + |reference|


def load_runs(*folders: str | os.PathLike[str]) -> pd.DataFrame:
    """One row a run, from one or more studies' folders. `attrs` holds their variants and environments."""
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
    for factor in dict.fromkeys(key for variant in variants for key in variant["differences"]):
        runs[factor] = runs["variant"].map(pd.Series([level(variant, factor) for variant in variants]))
    runs["solved"] = is_solved(runs)
    runs["variant"] = pd.Categorical.from_codes(runs["variant"], names)
    runs.attrs = {"variants": dict(zip(names, variants, strict=True)), "studies": studies}
    return runs


def verified_cost(runs: pd.DataFrame) -> pd.Series:
    """The leader's objective in the minimising sense; NaN where the point is not verified."""
    return (runs["sign"] * runs["leader_objective"]).where(runs["verified"])


def is_solved(runs: pd.DataFrame) -> pd.Series:
    """Verified, and near the known optimum, or else near the best verified value among these runs."""
    cost = verified_cost(runs)
    best = cost.groupby([runs["problem"], runs["fingerprint"]]).transform("min")
    reference = (runs["sign"] * runs["best_known"]).fillna(best)
    return runs["verified"] & (cost <= reference + SOLVED_WITHIN * (1 + reference.abs()))


def level(variant: dict[str, Any], factor: str) -> Any:
    """Where the variant made no choice, its level is the setting that resulted."""
    return (variant["settings"] | variant["choices"] | variant["differences"]).get(factor, "default")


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
                found[i] |= {key: own[key] for key in own if len({shown(other.get(key)) for other in values}) > 1}
    return found if len(variants) > 1 else [variants[0]["choices"]]


def _name(differences: dict[str, Any]) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in differences.items()) or "default"
