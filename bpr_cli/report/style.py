"""The look of every figure. Matplotlib is imported only once something is drawn."""

import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
# For lines that are all of one solver. They run from cold to warm, as swept values rise.
_SERIES = ("#332288", "#3399DD", "#117733", "#E69F00", "#CC3311", "#AA4499", "#666666")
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
    "legend.title_fontsize": 8.5,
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
    import matplotlib.style

    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def render(figure: "Figure", name: str, caption: str) -> Drawing:
    import matplotlib

    # Laid out once here. With a layout engine, each savefig would do it again and draw twice.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Drawing(name, caption, png.getvalue(), pdf.getvalue())


def colour(solver: str) -> str:
    fallback = _PLUGIN_COLOURS[zlib.crc32(solver.encode()) % len(_PLUGIN_COLOURS)]
    return _COLOURS.get(solver, fallback)


def series_colours(count: int) -> list[str]:
    """A few lines get colours that lie far apart."""
    picks = {2: (0, 4), 3: (0, 2, 4), 4: (0, 1, 3, 4)}.get(count, range(count))
    return [_SERIES[pick % len(_SERIES)] for pick in picks]


def line_style(solver: str, variant: int) -> dict[str, Any]:
    """Lines of one solver share its colour, and differ in dashes and marker."""
    rank = list(_COLOURS).index(solver) if solver in _COLOURS else 3
    return {
        "color": colour(solver),
        "linestyle": _DASHES[variant % len(_DASHES)],
        "marker": _MARKERS[(rank + variant) % len(_MARKERS)],
    }


def add_legend(figure: "Figure", entries: dict[str, Any], title: str | None = None) -> None:
    """Below the panels, which keep their size, so that it never covers data."""
    width, height = figure.get_size_inches()
    labels = [fill(label, int((width - 0.8) / 0.075)) for label in entries]
    longest = max(len(line) for label in labels for line in label.splitlines())
    most = max(1, int(width / (0.68 + 0.068 * longest)))
    rows = -(-len(labels) // most)
    columns = -(-len(labels) // rows)
    heading = [fill(line, int((width - 0.3) / 0.066)) for line in (title or "").splitlines()]
    title = "\n".join(heading) or None
    lines = rows * max(label.count("\n") + 1 for label in labels) + len((title or "").splitlines())
    figure.set_size_inches(width, height + 0.2 * lines + 0.15)
    handles = list(entries.values())
    legend = figure.legend(
        handles, ["x"] * len(labels), loc="outside lower center", ncols=columns, title=title
    )
    legend.get_title().set_multialignment("center")
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
