"""`bilevel run`, `bilevel report` and `bilevel list`."""

import sys
import textwrap
from argparse import Namespace
from pathlib import Path

from bilevel.errors import InputError
from bilevel.problems.catalogue import FAMILIES, builtin_names
from bilevel.settings.composer import Composer
from bilevel.settings.variant import SEAMS
from bilevel.study.plan import fresh_folder, make_plan
from bilevel.study.runner import Unfinished, existing_output, run_study
from bilevel.study.store import STUDY


def run_command(arguments: Namespace) -> int:
    composer = Composer(arguments.config_dir)
    plan = make_plan(arguments.words, composer)
    print(
        f"{len(plan.variants)} variant(s) on {len(plan.problems)} problem(s): {plan.size} runs in {plan.out}",
        flush=True,
    )
    try:
        run_study(plan, composer)
    except (Unfinished, KeyboardInterrupt) as error:
        again = f"The finished runs are kept: repeat the command with out={plan.out} to do the rest."
        print(f"bilevel: {str(error) or 'interrupted'}\n{again}", file=sys.stderr)
        return 1 if isinstance(error, Unfinished) else 130
    return _report([plan.out], plan.out)


def report_command(arguments: Namespace) -> int:
    folders = [Path(word) for word in arguments.words if not word.startswith("out=")]
    out = next((Path(word[4:]) for word in arguments.words if word.startswith("out=")), arguments.out)
    if out is None:
        out = folders[0] if len(folders) == 1 else fresh_folder("comparison")
    elif (out / STUDY).exists() and [out.resolve()] != [folder.resolve() for folder in folders]:
        raise InputError(f"{out} holds a study, whose own report would be overwritten; choose another --out")
    elif not (out / STUDY).exists() and not _holds_report(out) and (path := existing_output(out)):
        raise InputError(f"{path} exists, and belongs to no report of bilevel's; choose another --out")
    return _report(folders, out)


def _holds_report(out: Path) -> bool:
    page = out / "report.html"
    return page.is_file() and b'<meta name="generator" content="bilevel">' in page.read_bytes()


def _report(folders: list[Path], out: Path) -> int:
    from bilevel.report.page import build_report

    report = build_report(folders, out)
    table = report.summary
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        print(
            "  ".join(
                cell.rjust(w) if right else cell.ljust(w)
                for cell, w, right in zip(row, widths, table.is_numeric, strict=True)
            )
        )
    print("", *report.findings, "", f"Report: {report.path}", sep="\n")
    return 0


def list_command(arguments: Namespace) -> int:
    composer = Composer(arguments.config_dir)
    print("problems (bilevel solve NAME)")
    print(textwrap.indent(textwrap.fill(" ".join(name for name in builtin_names() if name not in FAMILIES), 100), "  "))
    print("\nproblem families (bilevel solve NAME parameters.n=5)")
    for name, family in FAMILIES.items():
        print(f"  {name:22}{(family.__doc__ or '').partition(chr(10))[0]}")
    titles = {
        "problems": "suites",
        **dict.fromkeys(SEAMS, "components"),
        "method": "presets",
        "experiment": "experiments",
    }
    for group, title in titles.items():
        print(f"\n{title} ({group}=NAME)")
        for name, path in composer.options(group).items():
            lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
            comments = [line[2:] for line in lines[:2] if line.startswith("# ") and "@package" not in line]
            print(f"  {name:21} {''.join(comments[:1])}".rstrip())
    return 0
