"""Figures of lines: a metric against a swept key, or against iterations."""

from collections.abc import Callable, Iterable, Iterator
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from bpr_cli.report.arrangement import Line, Panel, arrange, default_x, fold, values_of
from bpr_cli.report.labels import axis_title, value_label
from bpr_cli.report.run_results import RunResults
from bpr_cli.report.scale import Scale, band
from bpr_cli.report.style import PANEL_INCHES, add_legend
from bpr_cli.report.tables import cell_table
from bpr_cli.runs.plan import Plan
from bpr_cli.runs.task_states import count

Captioned = tuple[Figure, str]
# Draws one metric in one panel, and returns a legend handle for each label.
Painter = Callable[[Axes, Panel, str], dict[str, Any]]

_BOUND = {"color": "black", "linestyle": (0, (5, 2)), "marker": "", "linewidth": 1.1, "zorder": 3}
_THEORY = {"color": "0.72", "linewidth": 5, "marker": "", "zorder": 1.5}
_THEORY |= {"markersize": 14, "markeredgewidth": 4, "solid_capstyle": "round"}
# The Cramér-Rao bound holds for unbiased estimates only. Where a mean passes it by this many dB it
# has stopped meaning anything, and its collapse would be all that a reader saw.
BOUND_SLACK_DB = 3
_BOUND_NOTE = (
    "The bound is for unbiased estimates. It collapses when few readings are in doubt, and is "
    "then left out."
)
_SHARES = ("consistency", "ssim")  # a band may reach past 1, but no value does
_LOGARITHMIC = ("cost", "seconds")


def sweep_figures(
    run: RunResults, summary: pd.DataFrame, spec: dict[str, Any]
) -> Iterator[Captioned]:
    plan = fold(run.plan, keep=spec["x"])
    x = spec["x"] if len(values_of(plan, spec["x"])) > 1 else default_x(plan)
    scale = Scale(x, values_of(plan, x))
    theory = pd.Series([cell.theory_srer_db for cell in plan.cells], dtype=float)
    summary = summary.assign(**{x: cell_table(plan)[x]}, theory=theory)
    spread = "trial_std" if plan.repeats > 1 else "std"
    notes: dict[str, None] = {}

    def paint(axes: Axes, panel: Panel, y: str) -> dict[str, Any]:
        handles, lines = {}, [summary.loc[line.cells] for line in panel.lines]
        shifts = [(x != "solver") * ((i + 0.5) / len(lines) - 0.5) for i in range(len(lines))]
        for line, rows, shift in zip(panel.lines, lines, shifts, strict=True):
            values = rows[f"{y}_mean"], rows[f"{y}_{spread}"]
            handles[line.label] = scale.plot(axes, rows[x], *values, line.style, shift)
        scale.label(axes)
        every = pd.concat(lines)
        # A plan of release 1.0 has none of these three options.
        if y == "srer_db" and spec.get("theory"):
            handles |= _plot_theory(axes, scale, lines, x)
        if y == "srer_db" and spec.get("bound", True):
            handles |= _plot_bound(axes, scale, every, x, notes)
        if spec.get("peak") and y != "seconds":  # the longest time is not the best
            _mark_peak(axes, scale, every, x, f"{y}_mean")
        # Under a bit budget, a deeper detector has fewer measurements.
        sizes = every.groupby(x, sort=False).m
        if x.startswith("detector") and sizes.nunique().max() == 1 < every.m.nunique():
            scale.label_top(axes, axis_title("m"), sizes.first().to_dict())
        return handles

    metrics = [y for y in np.ravel(spec["y"]) if summary.get(f"{y}_mean", pd.Series()).count()]
    for panels in arrange(plan, x, spec["lines"]) if metrics else []:
        notes.clear()
        figure = compose(plan, panels, metrics, paint, notes)
        yield figure, " ".join([_caption(plan, metrics, x), *notes])


def _plot_theory(axes: Axes, scale: Scale, lines: list[pd.DataFrame], x: str) -> dict[str, Any]:
    """One broad stroke behind the data, for each curve that the panel's lines predict."""
    curves = {tuple(zip(rows[x], rows.theory.fillna(-1), strict=True)): rows for rows in lines}
    handles = {}
    for rows in curves.values():
        if rows.theory.count():
            handle = scale.plot(axes, rows[x], rows.theory, rows.theory * np.nan, _THEORY)
            handles["best achievable (theory)"] = handle
    return handles


def _plot_bound(
    axes: Axes, scale: Scale, rows: pd.DataFrame, x: str, notes: dict[str, None]
) -> dict[str, Any]:
    """The bound at each x, if it is the same for all the panel's lines."""
    if "crb_srer_db_mean" not in rows:
        return {}
    points = rows[rows["count"] == rows["count"].max()].groupby(x, sort=False)
    if points.crb_srer_db_mean.nunique().max() != 1:
        return {}
    bound = points.crb_srer_db_mean.first()
    is_passed = points.srer_db_mean.max() > bound + BOUND_SLACK_DB
    if is_passed.any():
        notes[_BOUND_NOTE] = None
    if not (bound := bound.mask(is_passed)).count():
        return {}
    return {"Cramér-Rao bound": scale.plot(axes, bound.index, bound, bound * np.nan, _BOUND)}


def _mark_peak(axes: Axes, scale: Scale, rows: pd.DataFrame, x: str, column: str) -> None:
    if (rows := rows.dropna(subset=[x, column])).empty:
        return
    best = rows.loc[rows[column].idxmax()]
    at = scale.position[best[x]]
    axes.axvline(at, color="0.35", linewidth=0.8, linestyle=":")
    side = "right" if at > np.median(list(scale.position.values())) else "left"
    text = f" best: {value_label(x, best[x])} "
    axes.text(at, 0.02, text, transform=axes.get_xaxis_transform(), ha=side, va="bottom")


def trace_figures(run: RunResults, spec: dict[str, Any]) -> Iterator[Captioned]:
    def paint(axes: Axes, panel: Panel, y: str) -> dict[str, Any]:
        traced = [line for line in panel.lines if line.cells[0] in run.traces]
        end = max((len(run.traces[line.cells[0]]) for line in traced), default=1)
        axes.set_xlabel(axis_title("iteration"))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        return {line.label: _plot_trace(axes, run, line, y, end) for line in traced}

    has_values = pd.concat(run.traces).count() if run.traces else {}
    metrics = [y for y in np.ravel(spec["y"]) if has_values.get(f"{y}_mean")]
    for panels in arrange(fold(run.plan, keep=""), None, spec["lines"]) if metrics else []:
        caption = _caption(run.plan, metrics, "iteration", per_trial=False)
        yield compose(run.plan, panels, metrics, paint), caption


def _plot_trace(axes: Axes, run: RunResults, line: Line, y: str, end: int) -> Any:
    trace = run.traces[line.cells[0]]
    if len(trace) < end:  # a solver that has stopped keeps its value
        trace = pd.concat([trace, trace.tail(1).assign(iteration=end)])
    mean, std = trace[f"{y}_mean"], trace[f"{y}_std"]
    band(axes, trace.iteration, mean, std, line.style)
    style: dict[str, Any] = line.style | ({"marker": ""} if end > 1 else {})
    return axes.plot(trace.iteration, mean, **style)[0]


def compose(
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
        for axes, panel in zip(row, panels, strict=True):
            axes.set_title(fill(panel.title, 48))
            if y in _LOGARITHMIC:
                axes.set_yscale("log", nonpositive="mask")
                axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
                axes.yaxis.set_minor_formatter(NullFormatter())
            handles |= paint(axes, panel, y)
        if y in _SHARES:
            low, high = row[0].get_ylim()
            row[0].set_ylim(low, min(high, 1 + 0.04 * (1 - low)))
    solvers = values_of(plan, "solver")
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


def _caption(plan: Plan, metrics: list[str], x: str, per_trial: bool = True) -> str:
    what = f"{' and '.join(map(axis_title, metrics))} against {axis_title(x)}"
    over = " over the trials" if per_trial else ""
    spread = f" Bands and bars are one standard deviation{over}." * (plan.trials > 1)
    return f"{what}: the mean of {draws_of(plan)}.{spread}"


def draws_of(plan: Plan) -> str:
    return count(plan.trials, "trial") + f" × {plan.repeats} noise draws" * (plan.repeats > 1)
