"""The figures on the page of `bpr solve`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bpr_cli.core.recovery.result import Result
from bpr_cli.report.pictures import Estimate, draw_estimates
from bpr_cli.report.solve_summary import SolveSummary
from bpr_cli.report.style import Drawing, add_legend, colour, paper_style, render
from bpr_cli.runs.solving import Request


def draw_solution(
    request: Request, summary: SolveSummary, results: Sequence[Result]
) -> list[Drawing]:
    solver, truth = summary.overall["solver"], request.truth
    with paper_style():
        if own := summary.sheet.figures:
            return [render(draw(), name, caption) for name, (caption, draw) in own.items()]
        estimates = np.column_stack([result.x for result in results])
        if estimates.shape[1] > 1:
            figure = _draw_array(estimates, "Column of bits", "Index")
            drawings = [render(figure, "estimate", "The estimates, a column for each problem.")]
            if summary.overall["holdout_accuracy"] is not None:
                caption = "How well each column's held-out bits are predicted."
                drawings.append(render(_draw_checks(summary), "checks", caption))
            return drawings
        x = estimates[:, 0]
        settings, unlit = request.recovery.settings, results[0].unlit
        if (shape := settings.shape) and len(shape) == 2:
            shown = x if unlit is None else np.ma.masked_array(x, unlit)
            picture = shown.reshape(shape, order="F" if settings.order == "columns" else "C")
            caption = "The estimate." + " Pixels that are never lit are pink." * (unlit is not None)
            return [render(_draw_array(picture, "Column", "Row", "equal"), "estimate", caption)]
        if truth is not None:
            is_scaled = summary.overall["scale_known"]
            truth = truth[:, 0] / (1 if is_scaled else np.linalg.norm(truth))
        figure = draw_estimates([Estimate(x, solver, "")], truth)
        return [render(figure, "estimate", "The estimate.")]


def _draw_array(values: np.ndarray, across: str, down: str, aspect: Any = "auto") -> Figure:
    parts: list[Any] = [(values, "Amplitude", "cividis", None)]
    if np.iscomplexobj(values):
        parts = [
            (np.abs(values), "Magnitude", "cividis", None),
            (np.angle(values), "Phase (rad)", "twilight", (-np.pi, np.pi)),
        ]
    figure = Figure(figsize=(7.2 if len(parts) > 1 else 5, 3.2))
    extent = 0.5, values.shape[1] + 0.5, values.shape[0] + 0.5, 0.5
    for axes, part in zip(figure.subplots(1, len(parts), squeeze=False)[0], parts, strict=True):
        shown, label, colours, limits = part
        image = axes.imshow(shown, colours, aspect=aspect, extent=extent, clim=limits)
        axes.set_facecolor("pink")
        figure.colorbar(image, label=label)
        axes.set(xlabel=across, ylabel=down)
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def _draw_checks(summary: SolveSummary) -> Figure:
    figure = Figure(figsize=(7.2, 2.6))
    axes = figure.subplots()
    numbers = np.arange(1, len(summary.columns) + 1)
    accuracy, baseline = (
        100 * np.array([column[key] for column in summary.columns], float)
        for key in ("holdout_accuracy", "holdout_baseline")
    )
    hue = colour(summary.overall["solver"])
    handles = {
        "fit to the other bits": axes.plot(numbers, accuracy, "o", color=hue)[0],
        "guessing": axes.plot(numbers, baseline, "x", color="0.45")[0],
    }
    axes.set(xlabel="Column of bits", ylabel="Held-out bits predicted (%)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, handles)
    return figure
