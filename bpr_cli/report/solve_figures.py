"""The figures on the page of `bpr solve`."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bpr_cli.core.instruments.drawing import draw_picture, height_for
from bpr_cli.core.numerics.mosaic import Mosaic
from bpr_cli.core.recovery.result import Result
from bpr_cli.report.pictures import Estimate, draw_estimates
from bpr_cli.report.solve_summary import SolveSummary
from bpr_cli.report.style import add_legend, colour
from bpr_cli.runs.solving import Request

_COLOURS = {"trusted": "#0072B2", "not trusted": "#D55E00", "unverified": "#F0E442", "empty": "w"}
MOST_SHOWN, MOST_NUMBERED = 1200, 16  # along a side: pixels, and tiles


def figures_of(
    request: Request, summary: SolveSummary, estimates: np.ndarray, first: Result
) -> Iterator[tuple[Figure, str, str]]:
    """Each with its name and its caption. An instrument's own replace the others."""
    overall, settings, truth = summary.overall, request.recovery.settings, request.truth
    if view := request.data.tiled:
        shape, pixel = request.data.picture_shape, summary.sheet.pixel
        small, width = _shrunk(first.x.reshape(shape)), pixel and pixel * shape[1]
        yield draw_picture(small, width), "field", "The whole field's amplitude and phase."
        yield _map(small, view.mosaic, first.tiles.states), "tiles", "Which tiles are trusted."
    if (own := summary.sheet.figures) or view:
        yield from ((draw(), name, caption) for name, (caption, draw) in own.items())
    elif estimates.shape[1] > 1:
        figure = draw_picture(estimates, None)
        figure.set_figheight(4)
        for axes in filter(lambda axes: axes.images, figure.axes):
            axes.set(aspect="auto", xlabel="Column of bits", ylabel="Index")
        yield figure, "estimate", "The estimates, a column for each problem."
        if overall["holdout_accuracy"] is not None:
            yield _checks(summary), "checks", "How well each column's held-out bits are predicted."
    elif settings.shape and len(settings.shape) == 2:
        shown = np.ma.masked_array(first.x, False if first.unlit is None else first.unlit)
        picture = shown.reshape(settings.shape, order="F" if settings.order == "columns" else "C")
        caption = "The estimate." + " Pixels that are never lit are pink." * bool(shown.mask.any())
        yield draw_picture(picture, None), "estimate", caption
    else:
        if truth is not None:
            truth = truth[:, 0] / (1 if overall["scale_known"] else np.linalg.norm(truth))
        figure = draw_estimates([Estimate(first.x, overall["solver"], "")], truth)
        yield figure, "estimate", "The estimate."


def _checks(summary: SolveSummary) -> Figure:
    figure, handles = Figure(figsize=(7.2, 2.6)), {}
    axes = figure.add_subplot(xlabel="Column of bits", ylabel="Held-out bits predicted (%)")
    for name, key, marker, hue in (
        ("fit to the other bits", "holdout_accuracy", "o", colour(summary.overall["solver"])),
        ("guessing", "holdout_baseline", "x", "0.45"),
    ):
        shares = np.array([column[key] for column in summary.columns], float)
        (handles[name],) = axes.plot(np.arange(shares.size) + 1, 100 * shares, marker, color=hue)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, handles)
    return figure


def _shrunk(picture: np.ndarray) -> np.ndarray:
    step = min(-(-max(picture.shape) // MOST_SHOWN), *picture.shape)
    rows, columns = (side // step for side in picture.shape)
    return picture[: rows * step, : columns * step].reshape(rows, step, columns, step).mean((1, 3))


def _map(picture: np.ndarray, mosaic: Mosaic, states: list[str]) -> Figure:
    figure = Figure(figsize=(7, height_for(picture, 5.1)))
    axes = figure.add_subplot(xlabel="Column of a frame", ylabel="Row of a frame")
    rows, columns = (
        [spans[0].start, *((a.stop + b.start) / 2 for a, b in pairwise(spans)), spans[-1].stop]
        for spans in mosaic.spans
    )
    axes.imshow(np.angle(picture), "gray", extent=(columns[0], columns[-1], rows[-1], rows[0]))
    colours = to_rgba_array([_COLOURS[state] for state in states], alpha=0.5)
    axes.pcolormesh(columns, rows, colours.reshape(*mosaic.grid, 4), ec="k", lw=0.4)
    if max(mosaic.grid) <= MOST_NUMBERED:
        for j, corner in enumerate(product(rows[:-1], columns[:-1]), start=1):
            axes.annotate(str(j), corner[::-1], (2, -2), textcoords="offset points", va="top")
    axes.grid(False)
    shown = [state for state in _COLOURS if state in states]
    add_legend(figure, {s: Patch(facecolor=_COLOURS[s], alpha=0.5, edgecolor="k") for s in shown})
    return figure
