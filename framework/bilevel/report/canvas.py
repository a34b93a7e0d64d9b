"""A figure, its colours and its files."""

import base64
import io
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

# Okabe and Ito's palette, without its yellow, which is faint on white. Dashes tell further variants apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
WIDTH = 10.0  # inches


@dataclass(frozen=True)
class Chart:
    name: str  # of its files
    title: str
    figure: Figure
    caption: str

    def write(self, folder: Path) -> str:
        """As PDF and PNG. Returns a smaller PNG for the page, in base 64."""
        folder.mkdir(exist_ok=True)
        image = io.BytesIO()
        save(self.figure, image, "png")
        self.figure.set_layout_engine("none")  # the layout is done, and is the slow part
        save(self.figure, folder / f"{self.name}.pdf", "pdf")
        (folder / f"{self.name}.png").write_bytes(image.getvalue())
        small = io.BytesIO()
        Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            small, "png"
        )
        return base64.b64encode(small.getvalue()).decode()


def save(figure: Figure, target: Path | io.BytesIO, kind: str) -> None:
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():  # journals refuse Type 3 fonts
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=kind, dpi=110, metadata={"CreationDate": None} if kind == "pdf" else None)


def style(k: int) -> dict[str, Any]:
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": DASHES[(k + k // len(COLOURS)) % len(DASHES)],
        "linewidth": 1.5,
    }


def text(name: str, width: int = 110) -> str:
    """Matplotlib would read $...$ as mathematics."""
    return textwrap.fill(name, width).replace("$", r"\$")


def panels(count: int, columns: int, height: float, legend: Sequence[str] = ()) -> tuple[Figure, list[Axes]]:
    """A grid of axes, each row of the given height, over a legend in the styles of `style`."""
    columns = min(columns, count)
    rows, across = -(-count // columns), max(1, min(4, 130 // (max(map(len, legend), default=0) + 8)))
    figure = Figure((WIDTH, rows * height + 0.22 * -(-len(legend) // across) + 0.2), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=9)
    if legend:
        lines = [Line2D([], [], **style(k)) for k in range(len(legend))]
        labels = [text(name) for name in legend]
        figure.legend(
            lines, labels, loc="outside lower center", ncols=across, frameon=False, fontsize=9, handlelength=3
        )
    return figure, axes
