"""Figures of estimates: over the truth, or as images beside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bpr_cli.core.analysis.metrics import PEAK
from bpr_cli.core.vectors import align, with_positive_mean
from bpr_cli.report.labels import point_label
from bpr_cli.report.run_results import RunResults
from bpr_cli.report.style import add_legend, colour
from bpr_cli.runs.plan import PlannedCell
from bpr_cli.runs.task import Record

MOST_ESTIMATES = 6
SPARSE_SHARE = 0.25


@dataclass(frozen=True)
class Estimate:
    x: np.ndarray
    solver: str
    title: str


def reconstruction_figures(run: RunResults, _: dict[str, Any]) -> Iterator[tuple[Figure, str]]:
    """For each signal, every solver's first trial at the last grid point that is finished."""
    examples = [(run.plan.cells[i], record) for i, record in sorted(run.examples.values())]
    for last, record in {cell.signal: (cell, record) for cell, record in examples}.values():
        estimates = [_estimate(*example) for example in examples if example[0].point == last.point]
        point = point_label(last.point, run.plan.axes)
        for start in range(0, len(estimates), MOST_ESTIMATES):
            figure = draw_estimates(estimates[start : start + MOST_ESTIMATES], record.truth)
            if point:
                figure.suptitle(fill(point, 80), fontsize=9)
            yield figure, f"The first trial's estimate and the truth{point and ', at ' + point}."


def _estimate(cell: PlannedCell, record: Record) -> Estimate:
    score = f"SRER {record.values['srer_db']:.1f} dB"
    if record.values.get("ssim") is not None:
        score = f"PSNR {record.values['psnr_db']:.1f} dB, SSIM {record.values['ssim']:.2f}"
    name = fill(point_label(cell.columns, ["solver", *cell.options]), 34)
    return Estimate(record.estimate, cell.solver, f"{name}\n{score}")


def draw_estimates(estimates: list[Estimate], truth: np.ndarray | None) -> Figure:
    if truth is not None and truth.ndim == 2:
        return _draw_images(estimates, truth)
    parts: list[tuple[str, Any]] = [("Amplitude", np.real)]
    if any(x is not None and np.iscomplexobj(x) for x in (estimates[0].x, truth)):
        parts = [("Real part", np.real), ("Imaginary part", np.imag)]
    figure = Figure(figsize=(7.2, 0.6 + 1.7 * len(estimates)))
    grid = figure.subplots(len(estimates), len(parts), squeeze=False, sharex=True, sharey=True)
    handles = {}
    for row, estimate in zip(grid, estimates, strict=True):
        x = estimate.x if truth is None else align(estimate.x, truth)
        row[0].set_title(estimate.title.replace("\n", ": "), loc="left")
        for axes, (name, part) in zip(row, parts, strict=True):
            if truth is not None:
                handles["truth"] = _draw_truth(axes, part(truth))
            marker = "." if x.size <= 128 else ""
            line = axes.plot(part(x), color=colour(estimate.solver), linewidth=1, marker=marker)
            handles[f"estimate ({estimate.solver})"] = line[0]
            axes.set_ylabel(name)
    for axes in grid[-1]:
        axes.set_xlabel("Index")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    add_legend(figure, handles)
    return figure


def _draw_truth(axes: Axes, values: np.ndarray) -> Any:
    """A broad line under the estimate. A sparse one would hide there, so it gets rings on top."""
    places = np.flatnonzero(values)
    if places.size > SPARSE_SHARE * values.size:
        return axes.plot(values, color="0.65", linewidth=3.5)[0]
    return axes.plot(places, values[places], "ok", fillstyle="none", ms=7, zorder=3)[0]


def _draw_images(estimates: list[Estimate], truth: np.ndarray) -> Figure:
    """The truth and the estimates above. Below, their phases if complex, or else their errors."""
    aspect = float(np.clip(truth.shape[0] / truth.shape[1], 0.4, 1.6))
    figure = Figure(figsize=(2.3 * (len(estimates) + 1) + 0.8, 2 * 2.25 * aspect + 0.6))
    top, bottom = figure.subplots(2, len(estimates) + 1)
    images = np.array([truth, *(estimate.x for estimate in estimates)])
    if np.iscomplexobj(truth):
        below = np.angle([align(image, with_positive_mean(truth)) for image in images])
        images, limits = np.abs(images), (below[0].min() - 0.05, below[0].max() + 0.05)
        colours, labels = "cividis", ("Amplitude (grey levels)", "Phase (rad)")
    else:
        below = np.abs(images - truth)
        limits = 0, np.quantile(below, 0.995, axis=(1, 2)).max() or 1
        colours, labels = "magma", ("Grey level", "Absolute difference (grey levels)")
        bottom[0].set_visible(False)
    for i, title in enumerate(["truth", *(estimate.title for estimate in estimates)]):
        top[i].imshow(images[i], "gray", vmin=0, vmax=PEAK)
        top[i].set_title(title)
        bottom[i].imshow(below[i], colours, clim=limits)
        top[i].set_axis_off()
        bottom[i].set_axis_off()
    for row, label in zip((top, bottom), labels, strict=True):
        figure.colorbar(row[-1].images[0], ax=row, label=label)
    return figure
