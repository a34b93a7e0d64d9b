"""Every command and snippet of the README and the manual is run, page by page, in a folder of its own."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

import bilevel
from bilevel import components
from bilevel.settings.composer import Composer
from bilevel.study.launch import launcher
from bilevel.study.plan import make_plan

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIALS = sorted(DOCS.glob("tutorials/*.md"))
KEEP_PICTURES = "KEEP_PICTURES" in os.environ  # `make pictures` sets it
SEARCHES = {f"experiment={name}" for name in ("ingredients", "rivals", "markets", "sides")}


def shortened(words):
    """A study with one start on few problems, in this process. The full ones take minutes."""
    if KEEP_PICTURES:
        return words
    keys = {word.partition("=")[0] for word in words}
    has_own_problems = "problems.path" in keys or "experiment=memory" in words
    words = [word for word in words if not word.startswith(("problems=", "hydra/launcher=joblib"))]
    is_search = any(key.startswith(("method", "algorithm", "search.", "parameters.")) for key in keys)
    is_search = is_search and "mode=local" not in words
    repeats = "seeds" if is_search or SEARCHES & set(words) else "starts"
    return words + [f"{repeats}=1"] * (repeats not in keys) + ["problems.path=tp12"] * (not has_own_problems)


def run_line(words, command):
    if words[0] == "make":  # CI runs these
        assert re.search(rf"(?m)^{words[1]}:", (ROOT / "Makefile").read_text())
    elif words[0] == "python":  # test_experiments runs these at a small size
        assert words[1].rpartition("/")[2] in (ROOT / "tests/test_experiments.py").read_text()
    elif words[0] == "pytest":
        plain = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        assert subprocess.run([sys.executable, "-m", *words], capture_output=True, env=plain).returncode == 0
    elif "hydra/launcher=submitit_slurm" in words:  # as far as it goes without a cluster
        assert callable(launcher(make_plan(shortened(words[2:]), Composer()), Composer()))
    elif words[1] == "tune":
        assert command(*words[1:], "trials=1", "problems=tp01,tp12", "starts=1")[0] == 0
    else:
        assert words[0] == "bilevel"
        status, out, errors = command(*(shortened(words[1:]) if words[1] == "run" else words[1:]))
        assert status == 0, (words, out, errors)
        assert "raised an error" not in out


def name_of(page):
    return f"tutorials-{page.stem}" if page in TUTORIALS else page.stem


@pytest.mark.parametrize("page", [page for page in PAGES if re.search("```(sh|python)", page.read_text())], ids=name_of)
def test_a_page_runs(page, tmp_path, capsys, request):
    if page in TUTORIALS and KEEP_PICTURES:
        request.getfixturevalue("figures")
    command = request.getfixturevalue("command")
    for folder in ("experiments", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    namespace, printed = {}, ""
    for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text()):
        if named := re.match(r"(?:# @package.*\n)?# (\S+\.(?:py|yaml))\n", text):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(text)
        elif language == "python":
            exec(text, namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in text.splitlines():
                run_line(shlex.split(line, comments=True), command)
        else:
            assert language == "text"
            if page in TUTORIALS:  # there it is the output of the snippet before it
                assert doctest.OutputChecker().check_output(text, printed, doctest.ELLIPSIS), printed
    if page in TUTORIALS and KEEP_PICTURES:
        for picture in re.findall(r"!\[.*\]\((.*)\)", page.read_text()):
            shutil.copy(max(tmp_path.rglob(picture), key=lambda path: path.stat().st_mtime), page.parent)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "results/README.md"], ids=name_of)
def test_its_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()


def test_the_map_of_equations_names_real_code():
    for path, names in re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, )?)+)", (ROOT / "docs/method.md").read_text()):
        source = (ROOT / "framework/bilevel" / path).read_text()
        assert all(re.search(rf"(def|class) {name}\b", source) for name in re.findall(r"\w+", names)), path


def test_the_first_page_lists_every_other():
    listed = re.findall(r"(?m)^- \[.*?\]\((.*?)\)", (DOCS / "index.md").read_text())
    assert sorted(DOCS / path for path in ["index.md", *listed]) == sorted(DOCS.rglob("*.md"))


def test_the_reference_lists_the_public_names_and_no_others():
    listed = re.findall(r"(?m)^\| `(\w+)`", (DOCS / "reference.md").read_text())
    handed = ["Level", "LevelView", "Function", "Structure", "FollowerStructure"]
    assert {*bilevel.__all__, *components.__all__, *handed} == set(listed), "each needs a row in docs/reference.md"
    assert len(set(listed)) == len(listed)
    assert all(getattr(module, name).__doc__ for module in (bilevel, components) for name in module.__all__)
