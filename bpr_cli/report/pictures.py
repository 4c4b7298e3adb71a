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
from bpr_cli.core.vectors import align
from bpr_cli.report.labels import value_label
from bpr_cli.report.run_results import RunResults, signal_of
from bpr_cli.report.style import add_legend, colour

MOST_ESTIMATES = 6
SPARSE_SHARE = 0.25


@dataclass(frozen=True)
class Estimate:
    x: np.ndarray
    solver: str
    title: str


def reconstruction_figures(run: RunResults) -> Iterator[tuple[Figure, str]]:
    """For each signal, every solver's first trial at the last grid point that is finished."""
    plan = run.plan
    axes = [axis for axis in plan.axes if not axis.startswith("solvers.")]
    points: dict[str, list[int]] = {}
    last: dict[tuple[tuple[str, str], ...], str] = {}
    for index in sorted(run.examples):
        columns = plan.cells[index].columns
        point = ", ".join(value_label(axis, columns[axis]) for axis in axes if axis in columns)
        points.setdefault(point, []).append(index)
        last[signal_of(columns)] = point
    for point in last.values():
        estimates = [_estimate(run, index) for index in points[point]]
        truth = run.examples[points[point][0]].truth
        for start in range(0, len(estimates), MOST_ESTIMATES):
            figure = draw_estimates(estimates[start : start + MOST_ESTIMATES], truth)
            if point:
                figure.suptitle(fill(point, 80), fontsize=9)
            yield figure, f"The first trial's estimate and the truth{point and ', at ' + point}."


def _estimate(run: RunResults, index: int) -> Estimate:
    cell, record = run.plan.cells[index], run.examples[index]
    own = [value_label(k, v) for k, v in cell.columns.items() if k.startswith("solvers.")]
    score = f"SRER {record.values['srer_db']:.1f} dB"
    if record.values.get("ssim") is not None:
        score = f"PSNR {record.values['psnr_db']:.1f} dB, SSIM {record.values['ssim']:.2f}"
    name = fill(", ".join([cell.columns["solver"], *own]), 34)
    return Estimate(record.estimate, cell.solver, f"{name}\n{score}")


def draw_estimates(estimates: list[Estimate], truth: np.ndarray | None) -> Figure:
    if truth is not None and truth.ndim == 2:
        return (_draw_fields if np.iscomplexobj(truth) else _draw_images)(estimates, truth)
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
    return axes.plot(places, values[places], "o", color="black", fillstyle="none", ms=7, zorder=3)[
        0
    ]


def _draw_images(estimates: list[Estimate], truth: np.ndarray) -> Figure:
    """The truth and the estimates above, and each estimate's difference below it."""
    aspect = float(np.clip(truth.shape[0] / truth.shape[1], 0.4, 1.6))
    figure = Figure(figsize=(2.3 * (len(estimates) + 1), 2 * 2.25 * aspect + 1))
    top, bottom = figure.subplots(2, len(estimates) + 1)
    errors = [np.abs(estimate.x - truth) for estimate in estimates]
    limit = max(float(np.quantile(error, 0.995)) for error in errors) or 1
    _show(top[0], truth, "truth", "gray", PEAK)
    for i, (estimate, error) in enumerate(zip(estimates, errors, strict=True), start=1):
        _show(top[i], estimate.x, estimate.title, "gray", PEAK)
        _show(bottom[i], error, "difference", "magma", limit)
    bottom[0].set_axis_off()
    scale = bottom[0].inset_axes((0.85, 0.05, 0.07, 0.9))
    label = "Absolute difference (grey levels)"
    figure.colorbar(bottom[1].images[0], scale, label=label, location="left", extend="max")
    return figure


def _draw_fields(estimates: list[Estimate], truth: np.ndarray) -> Figure:
    """Complex images: amplitudes above and phases below, on the truth's scales."""
    aspect = float(np.clip(truth.shape[0] / truth.shape[1], 0.4, 1.6))
    figure = Figure(figsize=(2.3 * (len(estimates) + 1) + 0.8, 2 * 2.25 * aspect + 0.6))
    top, bottom = figure.subplots(2, len(estimates) + 1)
    turn = np.exp(-1j * np.angle(truth.sum()))
    limits = np.quantile(np.angle(truth * turn), [0, 1]) + np.array([-0.05, 0.05])
    fields = [("truth", truth), *((e.title, align(e.x, truth)) for e in estimates)]
    for above, below, (title, field) in zip(top, bottom, fields, strict=True):
        _show(above, np.abs(field), title, "gray", PEAK)
        below.imshow(np.angle(field * turn), "cividis", clim=limits)
        below.set_axis_off()
    figure.colorbar(top[0].images[0], ax=top, label="Amplitude (grey levels)")
    figure.colorbar(bottom[0].images[0], ax=bottom, label="Phase (rad)")
    return figure


def _show(axes: Axes, image: np.ndarray, title: str, colours: str, limit: float) -> None:
    axes.imshow(image, cmap=colours, vmin=0, vmax=limit)
    axes.set_title(title)
    axes.set_axis_off()
