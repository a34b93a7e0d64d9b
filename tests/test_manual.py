"""Every command and snippet of the README and the manual is run, page by page, in a folder of its own."""

import re
import runpy
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT

from bilevel.settings.composer import Composer
from bilevel.study.launch import launcher
from bilevel.study.plan import make_plan

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SEARCHES = {f"experiment={name}" for name in ("ingredients", "rivals", "markets", "sides")}


def shortened(words):
    """A study with one start on few problems; the full ones take minutes."""
    keys = {word.partition("=")[0] for word in words}
    has_own_problems = "problems.path" in keys or "experiment=memory" in words
    words = [word for word in words if not word.startswith("problems=")]
    is_search = any(key.startswith(("method", "algorithm", "search.", "parameters.")) for key in keys)
    repeats = "seeds" if is_search or SEARCHES & set(words) else "starts"
    return words + [f"{repeats}=1"] * (repeats not in keys) + ["problems.path=tp12"] * (not has_own_problems)


def run_line(words, command):
    if words[0] == "make":  # CI runs these
        assert re.search(rf"(?m)^{words[1]}:", (ROOT / "Makefile").read_text())
    elif words[0] == "python":  # test_experiments runs these at a small size
        assert words[1].rpartition("/")[2] in (ROOT / "tests/test_experiments.py").read_text()
    elif words[0] == "pytest":
        assert subprocess.run([sys.executable, "-m", *words], capture_output=True).returncode == 0
    elif "hydra/launcher=submitit_slurm" in words:  # as far as it goes without a cluster
        assert callable(launcher(make_plan(shortened(words[2:]), Composer()), Composer()))
    elif words[1] == "tune":
        assert command(*words[1:], "trials=1", "problems=tp01,tp12", "starts=1")[0] == 0
    else:
        assert words[0] == "bilevel"
        status, out, errors = command(*(shortened(words[1:]) if words[1] == "run" else words[1:]))
        assert status == 0, (words, out, errors)
        assert "raised an error" not in out


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in page.read_text()], ids=lambda page: page.stem)
def test_a_page_runs(page, command, tmp_path):
    for folder in ("experiments", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    namespace = {}
    for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text()):
        if named := re.match(r"(?:# @package.*\n)?# (\S+\.(?:py|yaml))\n", text):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(text)
        elif language == "python":
            exec(text, namespace)
        elif language != "text":
            assert language == "sh"
            for line in text.splitlines():
                run_line(shlex.split(line, comments=True), command)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "results/README.md"], ids=lambda page: page.stem)
def test_its_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()


def test_the_map_of_equations_names_real_code():
    for path, names in re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, )?)+)", (ROOT / "docs/method.md").read_text()):
        source = (ROOT / "framework/bilevel" / path).read_text()
        assert all(re.search(rf"(def|class) {name}\b", source) for name in re.findall(r"\w+", names)), path


def test_the_reference_is_todays():
    reference = runpy.run_path(ROOT / "docs/make_reference.py")["reference"]()
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == reference, "run `make reference`"
