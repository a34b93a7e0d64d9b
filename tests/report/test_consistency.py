"""Every number of a finding follows from the tables on its page, and a report leaves nothing of an earlier one."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report.made_up import KINDS, store

import bilevel

N = r"([-+]?\d+(?:\.\d+)?)"


class Page:
    """A report's findings, and what its tables say of their numbers."""

    def __init__(self, folder):
        self.text = (folder / "report.html").read_text()
        self.findings = [html.unescape(item) for item in re.findall(r"<li>(.*)</li>", self.text)]
        self.tables = {name: pd.read_csv(folder / f"tables/{name}.csv") for name in self.on_page("table")}
        self.summary, self.each = self.tables["summary"].set_index("variant"), self.tables["problems"]
        self.scope = self.tables["scope"].set_index("what")["count"]
        self.pair = None

    def on_page(self, kind):
        return set(re.findall(rf'id="(\w+)-{kind}"', self.text))

    def share(self, variant, problems=None, measure="solved"):
        own = self.each[self.each["variant"] == variant]
        own = own if problems is None else own[own["problem"].isin(problems)]
        return 100 * own[measure].sum() / own["runs"].sum()

    def taken(self, *variants):
        unsolved = self.tables["unsolved"]
        declined = unsolved[(unsolved["stop"] == "unsupported") & unsolved["variant"].isin(variants)]
        return set(self.each["problem"]) - set(declined["problem"])

    def effect(self, measure):
        return self.tables["effects"].set_index(["level", "baseline", "measure"]).loc[(*self.pair, measure)]

    def shares(self, verb):
        measure, problems = verb.replace("ves", "ved"), self.taken(*self.pair)
        ours, theirs = (self.share(variant, problems, measure) for variant in self.pair)
        row = self.effect(measure)
        assert [row["level's"], row["baseline's"], row["effect"]] == pytest.approx([ours, theirs, ours - theirs])
        sign = np.sign(ours - theirs)
        return [abs(ours - theirs), *sorted([sign * row["low"], sign * row["high"]]), ours, theirs]

    def cost(self, measure):
        row = self.effect(measure)
        return [row["level's"] / row["baseline's"], row["low"], row["high"]]

    def declined(self, v):
        return [self.each["problem"].nunique() - len(self.taken(v)), self.share(v, self.taken(v))]

    def beaten(self, problem):
        row = self.tables["references"].set_index("problem").loc[problem]
        return [row["value"], row["in place of"]]

    def rules(self):
        """Each phrase that holds numbers, and how the tables give them. The named groups say of what."""
        summary, scope, each = self.summary, self.scope, self.each
        whole = [name for name in summary.index if len(self.taken(name)) == scope["problems compared"]]
        judged = [name for name in whole if not summary.loc[name, "errors"]]
        ranked, signs = list(map(self.share, judged)), each["problem"].str.startswith("p") * 2 - 1
        cut = each[signs * (each.get("best bound", np.nan) - each["reference"]) > 0.1]
        count, runs = each["problem"].nunique(), summary["runs"].sum()
        return {
            r"\[(?P<v>\S+)\] raised an error in #": lambda v: [summary.loc[v, "errors"]],
            r"reference on [\w, ]+ and # more": lambda: [self.tables["references"]["in place of"].count() - 4],
            r"known value on [\w, ]+ and # more": lambda: [cut["problem"].nunique() - 4],
            r"has # against # on (?P<problem>\w+)": self.beaten,
            r"solved #% of its (?=\d)": lambda: [max(ranked)],
            r"# runs on # problems": lambda: [summary["runs"].iloc[0], count],
            r"#% ended at a verified point and #%": lambda: [100 * summary.loc[judged, "verified"].item(), *ranked],
            r"#% are proved": lambda: [100 * summary["proved"].max()],
            r"and # other variants?,": lambda: [ranked.count(max(ranked)) - 1],
            r"and # other variants?\.": lambda: [ranked.count(min(ranked)) - 1],
            r"largest share solved is #%": lambda: [max(ranked)],
            r"smallest #%": lambda: [min(ranked)],
            r"\[(?P<v>\S+)\] cannot take # .* solved #%": self.declined,
            r"the # problems that both take": lambda: [len(self.taken(*self.pair))],
            r"(?P<verb>solves|proves) # percentage points \w+ \(# to #\), #% against #%": self.shares,
            r"the # runs? that both solved": lambda: [self.effect("solved")["both solved"]],
            r"# times the (?P<measure>\w+) \(# to #": self.cost,
            r"on the # made side by side": lambda: [self.effect("time")["runs"]],
            r"Of the # runs, # were not": lambda: [runs, scope["of these, not made side by side"]],
            r"On # of the problems, no run": lambda: [(each.groupby("problem")["solved"].sum() == 0).sum()],
            r"In # of # runs the solver": lambda: [summary["wrong"].sum(), runs],
            r"report leaves out #": lambda: [scope["runs left out, as not every variant has them"]],
            r"problems leaves out #": lambda: [scope["runs left out by choice"]],
            r"passed over #": lambda: [len(self.tables["passed_over"])],
        }

    def check(self, finding):
        names = re.findall(r"method=\w+", finding)
        self.pair = names[::-1] if finding.startswith("Against") else names
        rest = finding.partition("To see the first")[0]
        for phrase, recompute in self.rules().items():
            pattern = phrase.replace("#", N)
            for match in re.finditer(pattern, rest):
                printed = [text for text in match.groups() if text not in match.groupdict().values()]
                for text, value in zip(printed, recompute(**match.groupdict()), strict=True):
                    assert abs(float(text) - value) <= 0.501 * 10 ** -len(text.partition(".")[2]), (finding, text)
            rest = re.sub(pattern, "", rest)
        assert not re.search(r"\d", rest), rest


@pytest.fixture
def sketches(monkeypatch):
    """Empty files in place of the figures, whose rendering takes most of a report's time."""

    def write(chart, folder):
        folder.mkdir(exist_ok=True)
        for suffix in ("pdf", "png"):
            (folder / f"{chart.name}.{suffix}").touch()

    monkeypatch.setattr("bilevel.report.canvas.Chart.write", write)
    monkeypatch.setattr("bilevel.report.canvas.Chart.small_image", lambda *_: "")


def check(folder):
    page = Page(folder)
    for finding in page.findings:
        page.check(finding)
    assert [page.share(name) for name in page.summary.index] == pytest.approx(list(100 * page.summary["solved"]))
    left_out = page.scope.filter(like="left out").sum()
    assert page.scope["runs done"] - left_out == page.scope["runs compared"] == page.summary["runs"].sum()
    for kind, place, more in (("table", "tables", set()), ("figure", "figures", {"map"})):
        assert {path.stem for path in (folder / place).iterdir()} - {"mine"} == page.on_page(kind) | more
    rests_on_time = "times the time" in " ".join(page.findings) or "progress" in page.on_page("figure")
    assert not (rests_on_time and "no finding or profile rests on time" in page.text)
    return page


@pytest.mark.parametrize("seed", range(2))
def test_the_findings_follow_from_the_tables_as_a_study_grows_and_is_joined(sketches, tmp_path, seed):
    rng, (first, second, joined) = np.random.default_rng(seed), (tmp_path / name for name in "abc")
    kinds = rng.permutation(list(KINDS)).tolist()
    batches = [(kinds[:3], range(rng.integers(8, 14)), int(rng.integers(1, 4)))]
    store(first, batches)
    check(bilevel.write_report(first, static=True).parent)

    (first / "figures/mine.pdf").touch()
    batches.append((kinds[3 * (seed % 2) :], range(seed, 20), 2))
    store(first, batches)
    check(bilevel.write_report(first, static=True, baseline=kinds[1]).parent)
    assert (first / "figures/mine.pdf").exists()

    store(second, [(kinds, range(10, 24), 2)], seed=5 * (seed % 2))
    check(bilevel.write_report(first, second, out=joined, static=True, variants=kinds[1:], problems=["~pk"]).parent)
    assert Path(joined / "report.tex").exists()
