"""The figures on the page of `bpr solve`."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bpr_cli.core.instruments.drawing import draw_picture
from bpr_cli.report.pictures import Estimate, draw_estimates
from bpr_cli.report.solve_summary import SolveSummary
from bpr_cli.report.style import add_legend, colour
from bpr_cli.runs.solving import Request


def figures_of(
    request: Request, summary: SolveSummary, estimates: np.ndarray, unlit: np.ndarray | None
) -> Iterator[tuple[Figure, str, str]]:
    """Each with its name and its caption. An instrument's own replace the others."""
    overall, settings, truth = summary.overall, request.recovery.settings, request.truth
    if own := summary.sheet.figures:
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
        shown = estimates[:, 0] if unlit is None else np.ma.masked_array(estimates[:, 0], unlit)
        picture = shown.reshape(settings.shape, order="F" if settings.order == "columns" else "C")
        caption = "The estimate." + " Pixels that are never lit are pink." * (unlit is not None)
        yield draw_picture(picture, None), "estimate", caption
    else:
        if truth is not None:
            truth = truth[:, 0] / (1 if overall["scale_known"] else np.linalg.norm(truth))
        figure = draw_estimates([Estimate(estimates[:, 0], overall["solver"], "")], truth)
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
