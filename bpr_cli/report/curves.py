"""Figures of lines: a metric against a swept key, or against iterations."""

from collections.abc import Callable, Iterable, Iterator
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from bpr_cli.core.errors import count
from bpr_cli.report.arrangement import Line, Panel, arrange, choose_axis, fold
from bpr_cli.report.labels import axis_title, value_label
from bpr_cli.report.run_results import Columns, RunResults
from bpr_cli.report.scale import Scale, band
from bpr_cli.report.style import PANEL_INCHES, add_legend
from bpr_cli.runs.plan import Plan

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


def sweep_figures(plan: Plan, summary: Columns, spec: dict[str, Any]) -> Iterator[Captioned]:
    plan = fold(plan, keep=spec["x"])
    x = choose_axis(plan, spec["x"])
    scale = Scale(x, xs := [cell.columns.get(x) for cell in plan.cells])
    best, blind = np.array([(c.theory_srer_db, c.blind_srer_db) for c in plan.cells], float).T
    notes: dict[str, None] = {}

    def paint(axes: Axes, lines: list[Line], y: str) -> dict[str, Any]:
        mean, half = summary[f"{y}_mean"], summary.get(f"{y}_ci95", np.nan)
        cells, handles = [index for line in lines for index in line.cells], {}
        for rank, line in enumerate(lines):
            shift = (x != "solver") * ((rank + 0.5) / len(lines) - 0.5) / 2
            if np.isfinite(mean[line.cells]).any():
                handles[line.label] = scale.plot(axes, line.cells, mean, line.style, half, shift)
        scale.label(axes.xaxis)
        # Old plans lack some of these options.
        if y == "srer_db" and spec.get("theory"):
            curves = np.column_stack([scale.at, best])
            for own in {curves[line.cells].tobytes(): line.cells for line in lines}.values():
                if np.isfinite(best[own]).any():
                    handles["best achievable (theory)"] = scale.plot(axes, own, best, _THEORY)
        if y == "srer_db" and spec.get("bound", True) and "crb_srer_db_mean" in summary:
            handles |= _plot_bound(axes, scale, summary, cells, notes)
        if y == "theory_srer_db" and (hard := [i for i in cells if blind[i] < best[i]]):
            handles["not from a blind start"] = axes.plot(scale.at[hard], best[hard], **_HOLLOW)[0]
        if spec.get("target"):
            handles["target"] = axes.axhline(spec["target"], **_GUIDE)
        placed = [index for index in cells if np.isfinite(mean[index] + scale.at[index])]
        if spec.get("peak") and y != "seconds" and placed:  # the longest time is not the best
            peak = max(placed, key=mean.__getitem__)
            _mark(axes, scale.at[peak], scale, f" best: {value_label(x, xs[peak])} ")
        # Under a bit budget, a deeper detector has fewer measurements.
        sizes = {(scale.at[index], str(plan.cells[index].columns["m"])) for index in placed}
        is_telling = len(sizes) == len(dict(sizes)) and len({m for _, m in sizes}) > 1
        if x.startswith("detector") and is_telling:
            scale.label_top(axes, axis_title("m"), dict(sizes))
        return handles

    metrics = [y for y in np.ravel(spec["y"]) if np.isfinite(summary.get(f"{y}_mean", [])).any()]
    for panels in arrange(plan, x, spec["lines"]) if metrics else []:
        notes.clear()
        figure = _compose(plan, panels, metrics, paint, notes)
        yield figure, " ".join([_caption(plan, metrics, x), *notes])


def _plot_bound(
    axes: Axes, scale: Scale, summary: Columns, cells: list[int], notes: dict[str, None]
) -> dict[str, Any]:
    """The bound at each x, if it is the same for all the panel's lines."""
    bound, most = summary["crb_srer_db_mean"], summary["count"][cells].max()
    cells = [i for i in cells if summary["count"][i] == most and np.isfinite(bound[i])]
    one_each = {str(scale.at[i]): i for i in cells}
    if any(bound[i] != bound[one_each[str(scale.at[i])]] for i in cells):
        return {}
    passed = [i for i in cells if summary["srer_db_mean"][i] > bound[i] + BOUND_SLACK_DB]
    if passed:
        notes[_BOUND_NOTE] = None
    bound = np.where(np.isin(scale.at, scale.at[passed]), np.nan, bound)
    if not np.isfinite(bound[cells]).any():
        return {}
    return {"Cramér-Rao bound": scale.plot(axes, list(one_each.values()), bound, _BOUND)}


def _mark(axes: Axes, at: float, scale: Scale, text: str) -> None:
    axes.axvline(at, **_GUIDE)
    side = "right" if at > np.nanmedian(scale.at) else "left"
    axes.text(at, 0.02, text, transform=axes.get_xaxis_transform(), ha=side, va="bottom")


def trace_figures(run: RunResults, spec: dict[str, Any]) -> Iterator[Captioned]:
    def paint(axes: Axes, lines: list[Line], y: str) -> dict[str, Any]:
        traced = [(line, trace) for line in lines if (trace := run.traces.get(line.cells[0]))]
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

    means = [(y, trace[f"{y}_mean"]) for y in np.ravel(spec["y"]) for trace in run.traces.values()]
    metrics = list({y: None for y, mean in means if np.isfinite(mean).any()})
    for panels in arrange(fold(run.plan, keep=""), None, spec["lines"]) if metrics else []:
        yield _compose(run.plan, panels, metrics, paint), _caption(run.plan, metrics, "iteration")


def _compose(
    plan: Plan, panels: list[Panel], metrics: list[str], paint: Painter, notes: Iterable[str] = ()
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
    solvers = plan.values_of("solver")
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


def _caption(plan: Plan, metrics: list[str], x: str) -> str:
    what = f"{' and '.join(map(axis_title, metrics))} against {axis_title(x)}"
    spread = " Bands and bars are its 95% interval over the trials." * (plan.trials > 1)
    return f"{what}: the mean of {draws_of(plan)}.{spread}"


def draws_of(plan: Plan) -> str:
    return count(plan.trials, "trial") + f" × {plan.repeats} noise draws" * (plan.repeats > 1)
