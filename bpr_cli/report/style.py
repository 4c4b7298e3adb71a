"""The look of every figure. Matplotlib is imported only once something is drawn."""

import io
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import fill, wrap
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
    "ps.fonttype": 42,  # the PDF writer reads it too, and else embeds each font in several parts
    "text.parse_math": False,  # a '$' in a user's label is a dollar sign
}
PANEL_INCHES = 3.6, 2.8
MOST_DASHES = 3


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


def render(figure: "Figure", name: str, caption: str, with_pdf: bool = True) -> Drawing:
    import matplotlib

    # Laid out once here. With a layout engine, each savefig would do it again and draw twice.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"figure.constrained_layout.use": False}), _lean_fonts():
        figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
        if with_pdf:
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Drawing(name, caption, png.getvalue(), pdf.getvalue())


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """A PDF places each glyph itself. Subsetting a font's layout tables is half a figure's time."""
    from fontTools.subset import Options

    dropped, unused = getattr(Options, "_drop_tables_default", []), ["GDEF", "GPOS", "GSUB", "MATH"]
    dropped += unused
    try:
        yield
    finally:
        del dropped[-len(unused) :]


def colour(solver: str) -> str:
    fallback = _PLUGIN_COLOURS[zlib.crc32(solver.encode()) % len(_PLUGIN_COLOURS)]
    return _COLOURS.get(solver, fallback)


def line_styles(solvers: dict[str, str]) -> dict[str, dict[str, Any]]:
    """By label, given each one's solver, which has one colour while dashes can tell its lines."""
    most = max(Counter(solvers.values()).values())
    is_series = most > (MOST_DASHES if most < len(solvers) else 1)
    # A few lines get colours that lie far apart.
    picks = {2: (0, 4), 3: (0, 2, 4), 4: (0, 1, 3, 4)}.get(len(solvers), range(len(solvers)))
    styles, seen = {}, Counter[str]()
    for rank, (label, solver) in enumerate(solvers.items()):
        variant = rank if is_series else seen[solver]
        seen[solver] += 1
        first_marker = list(_COLOURS).index(solver) if solver in _COLOURS else 3
        styles[label] = {
            "color": _SERIES[picks[rank] % len(_SERIES)] if is_series else colour(solver),
            "linestyle": _DASHES[variant % len(_DASHES)],
            "marker": _MARKERS[(first_marker + variant) % len(_MARKERS)],
        }
    return styles


def add_legend(figure: "Figure", entries: dict[str, Any], title: str | None = None) -> None:
    """Below the panels, which keep their size, so that it never covers data."""
    width, height = figure.get_size_inches()
    labels = [fill(label, int((width - 0.8) / 0.075)) for label in entries]
    longest = max(len(line) for label in labels for line in label.splitlines())
    most = max(1, int(width / (0.68 + 0.068 * longest)))
    rows = -(-len(labels) // most)
    columns = -(-len(labels) // rows)
    heading = [row for line in (title or "").splitlines() for row in wrap(line, int(14.5 * width))]
    lines = rows * max(label.count("\n") + 1 for label in labels) + len(heading)
    figure.set_size_inches(width, height + 0.2 * lines + 0.15)
    layout: Any = {"loc": "outside lower center", "ncols": columns, "title": "\n".join(heading)}
    figure.legend(entries.values(), labels, **layout).get_title().set_multialignment("center")
