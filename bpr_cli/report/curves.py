"""Figures of lines: a metric against a swept key, or against iterations."""

from collections.abc import Callable, Iterable, Iterator
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from bpr_cli.report.arrangement import Cells, Line, Panel
from bpr_cli.report.labels import axis_title, value_label
from bpr_cli.report.scale import Scale, band
from bpr_cli.report.style import PANEL_INCHES, add_legend

Captioned = tuple[Figure, str]
# Draws one metric in one panel, and returns a legend handle for each label.
Painter = Callable[[Axes, list[Line], str], dict[str, Any]]

_BOUND = {"color": "black", "linestyle": (0, (5, 2)), "marker": "", "linewidth": 1.1, "zorder": 3}
_THEORY = {"color": "0.72", "linewidth": 5, "marker": "", "zorder": 1.5}
_THEORY |= {"markersize": 14, "markeredgewidth": 4, "solid_capstyle": "round"}
_HOLLOW: dict[str, Any] = {"color": "black", "linestyle": "none", "marker": "o", "mfc": "white"}
_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": ":"}
# The Cramér-Rao bound holds for unbiased estimates only. Where a mean passes it by this many dB it
# has stopped meaning anything, and its collapse would be all that a reader saw.
BOUND_SLACK_DB = 3
_BOUND_NOTE = (
    "The bound is for unbiased estimates. It collapses when few readings are in doubt, and is "
    "then left out."
)


def sweep_figures(cells: Cells, spec: dict[str, Any]) -> Iterator[Captioned]:
    cells = cells.folded(keep=spec.get("x", ""))
    x = cells.choose_axis(spec.get("x", ""))
    scale = Scale(x, [row.get(x) for row in cells.rows])
    best, blind = cells.result("theory_srer_db"), cells.result("blind_srer_db")
    notes: dict[str, None] = {}

    def paint(axes: Axes, lines: list[Line], y: str) -> dict[str, Any]:
        mean, half = cells.result(f"{y}_mean"), cells.result(f"{y}_ci95")
        shown, handles = [index for line in lines for index in line.indices], {}
        for rank, (label, style, indices) in enumerate(lines):
            shift = (x != "solver") * ((rank + 0.5) / len(lines) - 0.5) / 2
            if np.isfinite(mean[indices]).any():
                handles[label] = scale.plot(axes, indices, mean, style, half, shift)
        scale.label(axes.xaxis)
        # Old plans lack some of these options.
        if y == "srer_db" and spec.get("theory"):
            curves = np.column_stack([scale.at, best])
            for own in {curves[line.indices].tobytes(): line.indices for line in lines}.values():
                if np.isfinite(best[own]).any():
                    handles["best achievable (theory)"] = scale.plot(axes, own, best, _THEORY)
        if y == "srer_db" and spec.get("bound", True):
            handles |= _plot_bound(axes, scale, cells, shown, notes)
        if y == "theory_srer_db" and (hard := [i for i in shown if blind[i] < best[i]]):
            handles["not from a blind start"] = axes.plot(scale.at[hard], best[hard], **_HOLLOW)[0]
        if spec.get("target"):
            handles["target"] = axes.axhline(spec["target"], **_GUIDE)
        placed = [index for index in shown if np.isfinite(mean[index] + scale.at[index])]
        if spec.get("peak") and y != "seconds" and placed:  # the longest time is not the best
            peak = max(placed, key=mean.__getitem__)
            _mark(axes, scale.at[peak], scale, f" best: {value_label(x, cells.rows[peak][x])} ")
        # Under a bit budget, a deeper detector has fewer measurements.
        sizes = {(scale.at[index], str(cells.rows[index]["m"])) for index in placed}
        is_telling = len(sizes) == len(dict(sizes)) and len({m for _, m in sizes}) > 1
        if x.startswith("detector") and is_telling:
            scale.label_top(axes, axis_title("m"), dict(sizes))
        return handles

    metrics = [y for y in np.ravel(spec["y"]) if np.isfinite(cells.result(f"{y}_mean")).any()]
    for panels in cells.arrange(x, spec.get("lines", "")) if metrics else []:
        notes.clear()
        figure = _compose(cells, panels, metrics, paint, notes)
        yield figure, " ".join([_caption(cells, metrics, x), *notes])


def _plot_bound(
    axes: Axes, scale: Scale, cells: Cells, shown: list[int], notes: dict[str, None]
) -> dict[str, Any]:
    """The bound at each x, if it is the same for all the panel's lines."""
    bound, mean, counts = map(cells.result, ("crb_srer_db_mean", "srer_db_mean", "count"))
    most = counts[shown].max()
    shown = [i for i in shown if counts[i] == most and np.isfinite(bound[i])]
    one_each = {str(scale.at[i]): i for i in shown}
    if any(bound[i] != bound[one_each[str(scale.at[i])]] for i in shown):
        return {}
    if passed := [i for i in shown if mean[i] > bound[i] + BOUND_SLACK_DB]:
        notes[_BOUND_NOTE] = None
        bound[np.isin(scale.at, scale.at[passed])] = np.nan
    if not np.isfinite(bound[shown]).any():
        return {}
    return {"Cramér-Rao bound": scale.plot(axes, list(one_each.values()), bound, _BOUND)}


def _mark(axes: Axes, at: float, scale: Scale, text: str) -> None:
    axes.axvline(at, **_GUIDE)
    side = "right" if at > np.nanmedian(scale.at) else "left"
    label = axes.text(at, 0.02, text, transform=axes.get_xaxis_transform(), ha=side, va="bottom")
    label.set_bbox({"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0})


def trace_figures(cells: Cells, traces: dict[int, Any], spec: dict) -> Iterator[Captioned]:
    def paint(axes: Axes, lines: list[Line], y: str) -> dict[str, Any]:
        traced = [(line, trace) for line in lines if (trace := traces.get(line.indices[0]))]
        steps = np.arange(max((len(trace["iteration"]) for _, trace in traced), default=0))
        axes.set_xlabel(axis_title("iteration"))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        handles = {}
        for line, trace in traced:  # a solver that has stopped keeps its value
            mean, half = (trace[f"{y}_{key}"].take(steps, mode="clip") for key in ("mean", "ci95"))
            band(axes, steps + 1, mean, half, line.style)
            style: Any = line.style | ({"marker": ""} if steps.size > 1 else {})
            handles[line.label] = axes.plot(steps + 1, mean, **style)[0]
        return handles

    means = [(y, trace[f"{y}_mean"]) for y in np.ravel(spec["y"]) for trace in traces.values()]
    metrics = list({y: None for y, mean in means if np.isfinite(mean).any()})
    for panels in cells.folded().arrange(None, spec.get("lines", "")) if metrics else []:
        yield _compose(cells, panels, metrics, paint), _caption(cells, metrics, "iteration")


def _compose(
    cells: Cells, panels: list[Panel], metrics: list[str], paint: Painter, notes: Iterable = ()
) -> Figure:
    """A column per panel and a row per metric; with one panel, the metrics stand side by side.

    The notes, to which painting may add, head the legend.
    """
    shape = (len(metrics), len(panels)) if len(panels) > 1 else (1, len(metrics))
    width, height = PANEL_INCHES
    stretch = 1.3 if shape == (1, 1) else 1
    figure = Figure(figsize=(width * shape[1] * stretch, height * shape[0] * stretch**0.6))
    grid = figure.subplots(*shape, squeeze=False, sharey="row" if len(panels) > 1 else False)
    handles: dict[str, Any] = {}
    for row, y in zip(grid.reshape(len(metrics), len(panels)), metrics, strict=True):
        row[0].set_ylabel(axis_title(y))
        for axes, (title, lines) in zip(row, panels, strict=True):
            axes.set_title(fill(title, 48))
            if y in ("cost", "seconds"):
                axes.set_yscale("log", nonpositive="mask")
                axes.yaxis.set_major_formatter(_power_of_ten)
                axes.yaxis.set_minor_formatter(NullFormatter())
            handles |= paint(axes, lines, y)
    solvers = cells.values_of("solver")
    if handles:
        is_unnamed = len(solvers) == 1 and solvers[0] not in handles
        add_legend(figure, handles, "\n".join([*notes, *solvers[:is_unnamed]]))
    return figure


def _power_of_ten(value: float, _: Any) -> str:
    """Matplotlib's own needs the mathematics parser, which is off."""
    exponent = np.log10(value)
    if not np.isclose(exponent, round(exponent)) or abs(exponent) < 1.5:
        return f"{value:g}"
    return "10" + str(round(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _caption(cells: Cells, metrics: list[str], x: str) -> str:
    what = f"{' and '.join(map(axis_title, metrics))} against {axis_title(x)}"
    spread = " Bands and bars are its 95% interval over the trials." * (cells.trials > 1)
    return f"{what}: the mean of {cells.draws}.{spread}"
