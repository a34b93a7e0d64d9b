"""Hydra's composition of the config groups, with the user's folders searched before the package."""

import copy
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from importlib.resources import files
from itertools import compress
from pathlib import Path
from typing import Any

import yaml
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bilevel.settings.isolation import hydra_resolvers, private_loader
from bilevel.settings.variant import LOCAL_SECTIONS, SEAMS, Variant
from bilevel.support.errors import InputError, suggestion

GROUPS = (*SEAMS, "method", "problems", "experiment")
JUDGING_KEYS = ("reference", "reference_time_limit", "report")
# These are no part of a variant.
STUDY_KEYS = ("problems", "out", "workers", "title", "variants", "paper_tables", *JUDGING_KEYS, "hydra")
PORTFOLIO = "bilevel.components.Portfolio"
PACKAGED = Path(str(files("bilevel.configs")))
_PACKAGED_COMPOSITIONS: dict[object, DictConfig] = {}  # composing a preset takes longer than most solves


class Composer:
    """A composer of configs that leaves Hydra's global state alone, and so works inside another Hydra application."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"{folder}: no such config folder")
        self.folders = [folder.resolve() for folder in folders]
        self.loader = private_loader([*self.folders, PACKAGED])
        self._composed = {} if folders else _PACKAGED_COMPOSITIONS  # a user's files may change between two calls

    def flags(self) -> list[str]:
        """The words that name the user's folders in a command."""
        return [word for folder in self.folders for word in ("--config-dir", _from_here(folder))]

    def options(self, group: str) -> dict[str, Path]:
        """A group's files by name. The user's file wins over a packaged one."""
        paths = (path for folder in (PACKAGED, *self.folders[::-1]) for path in sorted((folder / group).glob("*.yaml")))
        return {path.stem: path for path in paths}

    def compose(self, overrides: Sequence[str]) -> DictConfig:
        """The result is shared, so copy it before a change."""
        if (key := tuple(overrides)) in self._composed:
            self._composed[key].hydra.runtime.cwd = str(Path.cwd())  # nothing else depends on the current folder
            return self._composed[key]
        try:
            config = self.loader.load_configuration("bilevel", list(overrides), RunMode.RUN)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, AssertionError, KeyError) as error:
            lines = [line.strip() for line in str(error).split("Config search path")[0].splitlines() if line.strip()]
            raise InputError(f"{' '.join(overrides)}: {' '.join(lines[:6])}") from None
        if not config.hydra.job.env_copy:
            self._composed[key] = config
        return config

    def config(self, choices: Mapping[str, Any]) -> dict[str, Any]:
        """The config as plain data, without Hydra's own settings."""
        composed = self._compose_groups(choices)
        config = OmegaConf.create(copy.deepcopy({k: v for k, v in composed.items_ex(resolve=False) if k != "hydra"}))
        OmegaConf.set_struct(config, False)
        try:
            for key, value in choices.items():
                if key not in GROUPS:
                    literal = value.replace("${", r"\${") if isinstance(value, str) else value
                    OmegaConf.update(config, key, literal, force_add=True)
            with hydra_resolvers() if "${" in str(config) else nullcontext():
                data: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        except (OmegaConfBaseException, ValueError, TypeError) as error:
            raise InputError(f"in the config: {str(error).splitlines()[0]}") from None
        if "method" in data:
            raise InputError("a file in method/ must have '# @package _global_' as its first line")
        for seam in SEAMS.keys() & choices.keys():
            if "_target_" not in (data.get(seam) or {}):
                raise InputError(f"{self.options(seam)[choices[seam]]}: add a line '_target_: module.Class'")
        algorithm = data.get("algorithm")
        if isinstance(algorithm, dict) and algorithm.get("_target_") == PORTFOLIO and "members" in algorithm:
            algorithm["members"] = self._members(algorithm["members"])
        return dict(data)

    def _members(self, members: object) -> list[Any]:
        """A user's own algorithms by their configs, so that a worker can build them; the shipped ones stay names."""
        if not isinstance(members, list):
            raise InputError(f"algorithm.members must be a list, such as [multistart,nested], not {members!r}")
        options = self.options("algorithm")

        def is_shipped(name: str) -> bool:
            return name in options and options[name].is_relative_to(PACKAGED)

        return [
            self.config({"algorithm": each})["algorithm"] if isinstance(each, str) and not is_shipped(each) else each
            for each in members
        ]

    def variant(self, choices: Mapping[str, Any], **defaults: Any) -> Variant:
        for key in (key for key in choices if key.partition(".")[0] in JUDGING_KEYS):
            raise InputError(f"'{key}' holds for a whole study, and is no setting of a method")
        config = {key: value for key, value in self.config(choices).items() if key not in STUDY_KEYS}
        return Variant(choices, defaults | config, self.folders)

    def unmasked(self, grid: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
        """Who sets a local component or `search.*` asks about the search, and SCIP would hide the answer.

        So the preset `default` then gives way to `search`, unless a method or an algorithm is chosen by name.
        """
        is_default = [self._runs_the_default(choices) for choices in grid]
        if not any(LOCAL_SECTIONS & self.config(choices).keys() for choices in compress(grid, is_default)):
            return list(grid)
        return [{**choices, "method": "search"} if d else choices for d, choices in zip(is_default, grid, strict=True)]

    def _compose_groups(self, choices: Mapping[str, Any]) -> DictConfig:
        return self.compose([self.choice(key, choices[key]) for key in GROUPS if key in choices])

    def _runs_the_default(self, choices: Mapping[str, Any]) -> bool:
        preset = self._compose_groups(choices).hydra.runtime.choices
        is_named = any(key.startswith(("method", "algorithm")) for key in choices)
        return bool(preset.method == "default" and preset.algorithm == "portfolio" and not is_named)

    def choice(self, group: str, name: object) -> str:
        """The override that picks an option of a group."""
        if not isinstance(name, str) or name not in self.options(group):
            raise InputError(f"unknown {group} '{name}'{self._advice(group, str(name))}")
        return f"{group}{'@_global_' * (group == 'experiment')}='{name}'"

    def _advice(self, group: str, name: str) -> str:
        """The end of the message about an option that its group lacks."""
        for folder in self.folders:
            if (misnamed := folder / group / f"{name}.yml").is_file():
                return f"; rename {misnamed} to end in .yaml"
        if elsewhere := [f"{other}={name}" for other in GROUPS if name in self.options(other)]:
            return f"; did you mean {' or '.join(elsewhere)}?"
        own = f"for your own, put {group}/{name}.yaml in a folder and pass --config-dir"
        return f"{suggestion(name, self.options(group))} ({own})"


def _from_here(folder: Path) -> str:
    try:
        return os.path.relpath(folder)
    except ValueError:  # Windows has no relative path to another drive
        return str(folder)


def refuse_idle(variants: Sequence[Variant]) -> None:
    """A choice that no variant can obey must not pass in silence."""
    for key in {key for variant in variants for key in variant.choices}:
        if all(reasons := [variant.ignores(key) for variant in variants if key in variant.choices]):
            raise InputError(f"'{key}' has no effect: {reasons[0]}")
