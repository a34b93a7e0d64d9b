"""A table in four formats. Whatever a user named stays plain text in each."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", '"': "''"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_ACCENTED = re.compile(r"latin \w+ letter [aceinouy] with (acute|grave|diaeresis|circumflex|tilde|cedilla)")
_WRAP_FROM = 45  # characters; LaTeX gives a longer column a fixed width


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    frame: pd.DataFrame
    caption: str
    formats: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # for readers, where the CSV's column has another name
    # On the page:
    is_folded: bool = False
    shaded: tuple[str, ...] = ()  # columns of shares
    commands: str = ""  # a column

    @property
    def header(self) -> list[str]:
        return [self.labels.get(column, str(column).replace("_", " ")) for column in self.frame.columns]

    @property
    def is_numeric(self) -> list[bool]:
        return [kind.kind in "if" for kind in self.frame.dtypes]

    @cached_property
    def rows(self) -> list[list[str]]:
        formats = [self.formats.get(column, ".7g") for column in self.frame.columns]
        return [list(map(_cell, row, formats)) for row in self.frame.itertuples(index=False, name=None)]

    def write(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        for suffix, text in (("csv", self.csv()), ("md", self.markdown()), ("tex", self.latex())):
            (folder / f"{self.name}.{suffix}").write_text(text, encoding="utf-8")

    def text(self) -> str:
        """For a terminal."""
        rows = [self.header, *self.rows]
        signs = [">" if numeric else "<" for numeric in self.is_numeric]
        specs = [f"{sign}{max(map(len, column))}" for sign, column in zip(signs, zip(*rows, strict=True), strict=True)]
        return "\n".join("  ".join(map(format, row, specs)) for row in rows)

    def csv(self) -> str:
        """Numbers in full. Text that a spreadsheet would run as a formula gets an apostrophe."""
        return str(self.frame.map(_no_formula).to_csv(index=False, lineterminator="\n"))

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            return "| " + " | ".join(map(_markdown, cells)) + " |"

        rule = "|" + "|".join("---:" if numeric else "---" for numeric in self.is_numeric) + "|"
        return "\n".join([line(self.header), rule, *map(line, self.rows), "", _markdown(self.caption)]).rstrip() + "\n"

    def latex(self) -> str:
        """A tabular for the booktabs package."""

        def line(cells: list[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        rows = self.rows
        widths = [max(map(len, column)) for column in zip(self.header, *rows, strict=True)]
        kinds = (
            "r" if numeric else "p{7cm}" if width > _WRAP_FROM else "l"
            for numeric, width in zip(self.is_numeric, widths, strict=True)
        )
        top = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule", line(self.header), r"\midrule"]
        return "\n".join([*top, *map(line, rows), r"\bottomrule", r"\end{tabular}", ""])


def _cell(value: object, number_format: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(round(value, 11) + 0.0, number_format)
    return re.sub(r"[^\S ]+", " ", str(value))


def _no_formula(cell: object) -> object:
    return "'" + cell if isinstance(cell, str) and re.match(r"\s*[=+@-]", cell) else cell


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _latex(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9 .,=-]", lambda match: _latex_sign(match[0]), text)


def _latex_sign(sign: str) -> str:
    """pdflatex stops at a character that its fonts lack."""
    if " " <= sign <= "~":
        return _LATEX.get(sign, sign)
    name = unicodedata.name(sign, "").lower().replace("lamda", "lambda")
    if (letter := name.removeprefix("greek small letter ")) in _GREEK.split():
        return f"$\\{letter}$"
    if _ACCENTED.fullmatch(name) and sign <= "\xff":
        return sign
    return f"{{[}}U+{ord(sign):04X}{{]}}"
