"""What was released keeps working. tests/study/test_store.py reads that release's stored study field by field."""

import inspect
import pkgutil
import runpy
from pathlib import Path

import pytest
import yaml
from helpers import ROOT

from bilevel.settings.composer import Composer
from bilevel.settings.overrides import parse

HERE = Path(__file__).parent
SURFACE = yaml.safe_load((HERE / "surface.yaml").read_text())


def test_a_program_of_the_release_runs(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["program.py", str(ROOT / "tests/study/format1")])
    with pytest.warns(FutureWarning, match="search.ties has no effect"):
        runpy.run_path(HERE / "program.py")
    assert capsys.readouterr().out == "all is as it was\n"


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_name_keeps_its_arguments_in_order_and_its_members(name):
    found, released = pkgutil.resolve_name(name), SURFACE["names"][name]
    if arguments := released["arguments"].split():
        now = [p for p in inspect.signature(found).parameters.values() if not p.name.startswith("_")]
        assert [p.name for p in now[: len(arguments)]] == [each.rstrip("=") for each in arguments]
        is_optional = [each.endswith("=") for each in arguments] + [True] * (len(now) - len(arguments))
        assert all(p.default is not p.empty for p, optional in zip(now, is_optional, strict=True) if optional)
    declared = {key for cls in getattr(found, "__mro__", ()) for key in getattr(cls, "__annotations__", ())}
    assert set(released["members"].split()) <= declared | set(dir(found))


def test_every_option_and_key_is_accepted():
    composer = Composer()
    for group, options in SURFACE["options"].items():
        assert set(options.split()) <= composer.options(group).keys()
    for choice, settings in SURFACE["settings"].items():
        given = {key: values[0] for key, values in parse(f"{choice} {settings}".split()).items()}
        resolved = composer.variant(given).settings
        assert all(str(resolved[key]) == str(given[key]) for key in given if "." in key and "_target_" not in key)
