"""The look of every figure."""

import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
_COLOURS = {
    "bpr": "#0072B2",
    "phaselift": "#E69F00",
    "twf": "#009E73",
    "altmin": "#CC79A7",
    "onebit-gd": "#56B4E9",
    "ml": "#D55E00",
    "bayes": "#332288",
    "auto": "#999933",
    "fpm": "#CC3311",
    "qfp": "#0077BB",
}
_PLUGIN_COLOURS = ("#882255", "#44AA99", "#666666", "#AA4499", "#117733")
_MARKERS = "os^DvPX*"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.3, 1, 1.3)), (0, (8, 2)))
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.05,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a '$' in a user's label is a dollar sign
}
PANEL_INCHES = 3.6, 2.8


@dataclass(frozen=True)
class Drawing:
    name: str
    caption: str
    png: bytes
    pdf: bytes


@contextmanager
def paper_style() -> Iterator[None]:
    """Independent of the user's matplotlibrc. Nothing here needs a display."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def render(figure: Figure, name: str, caption: str) -> Drawing:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Drawing(name, caption, png.getvalue(), pdf.getvalue())


def colour(solver: str) -> str:
    fallback = _PLUGIN_COLOURS[zlib.crc32(solver.encode()) % len(_PLUGIN_COLOURS)]
    return _COLOURS.get(solver, fallback)


def line_style(solver: str, variant: int, variants: int) -> dict[str, Any]:
    """Lines of one solver share its hue, and differ in shade, dashes and marker."""
    rgb = np.array(to_rgb(colour(solver)))
    if variants > 2:
        lightest = 0.55 * (1 - rgb.mean()) / 0.7
        shade = np.linspace(lightest, -0.45, variants)[variant]
        rgb = rgb + shade * (1 - rgb if shade > 0 else rgb)
    rank = list(_COLOURS).index(solver) if solver in _COLOURS else 3
    return {
        "color": tuple(rgb),
        "linestyle": _DASHES[variant % len(_DASHES)],
        "marker": _MARKERS[(rank + variant) % len(_MARKERS)],
    }


def add_legend(figure: Figure, entries: dict[str, Any], title: str | None = None) -> None:
    """Below the panels, which keep their size, so that it never covers data."""
    width, height = figure.get_size_inches()
    labels = [fill(label, int((width - 0.8) / 0.075)) for label in entries]
    longest = max(len(line) for label in labels for line in label.splitlines())
    most = max(1, int(width / (0.68 + 0.068 * longest)))
    rows = -(-len(labels) // most)
    columns = -(-len(labels) // rows)
    lines = rows * max(label.count("\n") + 1 for label in labels) + bool(title)
    figure.set_size_inches(width, height + 0.2 * lines + 0.15)
    handles = list(entries.values())
    legend = figure.legend(
        handles, ["x"] * len(labels), loc="outside lower center", ncols=columns, title=title
    )
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
