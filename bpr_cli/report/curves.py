"""Figures of lines: a metric against a swept key, or against iterations."""

from collections.abc import Callable, Iterator
from math import isinf
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from bpr_cli.config.sections import show
from bpr_cli.report.arrangement import Line, Panel, arrange, default_x, fold, is_numeric, values_of
from bpr_cli.report.labels import axis_title
from bpr_cli.report.run_results import RunResults
from bpr_cli.report.style import PANEL_INCHES, add_legend
from bpr_cli.report.tables import cell_table
from bpr_cli.runs.plan import Plan
from bpr_cli.runs.task_states import count

Captioned = tuple[Figure, str]
# Draws one metric in one panel, and returns a legend handle for each label.
Painter = Callable[[Axes, Panel, str], dict[str, Any]]

_BOUND = {"color": "black", "linestyle": (0, (5, 2)), "marker": "_", "linewidth": 1.2}
_SHARES = ("consistency", "ssim")  # a band may reach past 1, but no value does
_LOGARITHMIC = ("cost", "seconds")


def sweep_figures(
    run: RunResults, summary: pd.DataFrame, spec: dict[str, Any]
) -> Iterator[Captioned]:
    plan = fold(run.plan, keep=spec["x"])
    x = spec["x"] if len(values_of(plan, spec["x"])) > 1 else default_x(plan)
    scale = _Scale(x, values_of(plan, x))
    summary = summary.assign(**{x: cell_table(plan)[x]})
    spread = "trial_std" if plan.repeats > 1 else "std"

    def paint(axes: Axes, panel: Panel, y: str) -> dict[str, Any]:
        handles = {}
        for rank, line in enumerate(panel.lines):
            rows = summary.loc[line.cells]
            shift = 0 if x == "solver" else (rank + 0.5) / len(panel.lines) - 0.5
            values = rows[f"{y}_mean"], rows[f"{y}_{spread}"]
            handles[line.label] = scale.plot(axes, rows[x], *values, line.style, shift)
        if y == "srer_db" and (bound := _shared_bound(summary, panel, x)) is not None:
            no_spread = bound * np.nan
            handles["Cramér-Rao bound"] = scale.plot(axes, bound.index, bound, no_spread, _BOUND, 0)
        scale.label(axes)
        return handles

    metrics = [y for y in np.ravel(spec["y"]) if summary.get(f"{y}_mean", pd.Series()).count()]
    for panels in arrange(plan, x, spec["lines"]) if metrics else []:
        yield _compose(plan, panels, metrics, paint), _caption(plan, metrics, x)


def _shared_bound(summary: pd.DataFrame, panel: Panel, x: str) -> pd.Series | None:
    """The bound at each x, if it is the same for all the panel's lines."""
    if "crb_srer_db_mean" not in summary:
        return None
    rows = summary.loc[[cell for line in panel.lines for cell in line.cells]]
    bounds = rows[rows["count"] == rows["count"].max()].groupby(x, sort=False).crb_srer_db_mean
    return bounds.first() if bounds.nunique().max() == 1 else None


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
        yield _compose(run.plan, panels, metrics, paint), caption


def _plot_trace(axes: Axes, run: RunResults, line: Line, y: str, end: int) -> Any:
    trace = run.traces[line.cells[0]]
    if len(trace) < end:  # a solver that has stopped keeps its value
        trace = pd.concat([trace, trace.tail(1).assign(iteration=end)])
    mean, std = trace[f"{y}_mean"], trace[f"{y}_std"]
    _band(axes, trace.iteration, mean, std, line.style)
    style: dict[str, Any] = line.style | ({"marker": ""} if end > 1 else {})
    return axes.plot(trace.iteration, mean, **style)[0]


def _band(axes: Axes, x: Any, mean: Any, std: Any, style: dict[str, Any]) -> None:
    low = mean - std
    if axes.get_yscale() == "log":
        low = np.maximum(low, mean / 10)
    axes.fill_between(x, low, mean + std, color=style["color"], alpha=0.15, linewidth=0)


class _Scale:
    """Positions along a horizontal axis of numbers, of numbers and infinity, or of names."""

    def __init__(self, column: str, values: list[Any]) -> None:
        self._column = column
        self._is_numeric = is_numeric(values) and column != "seed"
        self._is_log = False
        self._position: dict[Any, float] = {value: i for i, value in enumerate(values)}
        if self._is_numeric:
            finite = sorted(value for value in values if not isinf(value))
            low, high = finite[0], finite[-1]
            self._is_log = column != "snr_db" and low > 0 and high >= 8 * low
            beyond = high + max((high - low) / 4, 1)
            self._position = {v: beyond if isinf(v) else v for v in sorted(values)}

    def plot(self, axes: Axes, xs: Any, mean: Any, std: Any, style: Any, shift: float) -> Any:
        xs, mean, std = list(xs), np.array(mean, float), np.array(std, float)
        if xs == [None]:  # this line does not have the swept option
            return axes.axhline(mean[0], **style | {"marker": ""})
        known = [i for i, value in enumerate(xs) if value is not None]
        known.sort(key=lambda i: self._position[xs[i]])
        at = np.array([self._position[xs[i]] for i in known], float)
        mean, std = mean[known], std[known]
        joined = np.array([self._is_numeric and not isinf(xs[i]) for i in known])
        if not self._is_numeric:
            at += 0.5 * shift
        if joined.sum() < 2:
            joined[:] = False
        points = style | {"linestyle": "none"}
        axes.errorbar(at[~joined], mean[~joined], std[~joined], capsize=2.5, **points)
        _band(axes, at[joined], mean[joined], std[joined], style)
        return axes.plot(at[joined], mean[joined], **(style if joined.any() else points))[0]

    def label(self, axes: Axes) -> None:
        axes.set_xlabel(axis_title(self._column))
        ticks = {at: "∞" if v == np.inf else show(v) for v, at in self._position.items()}
        if not self._is_numeric:
            is_crowded = len(ticks) * max(map(len, ticks.values())) > 32
            tilt: Any = {"rotation": 35, "ha": "right"} if is_crowded else {}
            names = [fill(text, 22, max_lines=3) for text in ticks.values()]
            axes.set_xticks(list(ticks), names, **tilt)
            axes.set_xlim(-0.5, len(ticks) - 0.5)
            return
        if self._is_log:
            axes.set_xscale("log")
            axes.minorticks_off()
        # The swept values are the ticks, as many as have room.
        where = np.log(list(ticks)) if self._is_log else np.array(list(ticks))
        kept, last = {}, np.inf
        for place, at in reversed(list(zip(where, ticks, strict=True))):
            if last - place >= (0.025 + 0.022 * len(ticks[at])) * np.ptp(where):
                kept[at], last = ticks[at], place
        axes.set_xticks(sorted(kept), [kept[at] for at in sorted(kept)])


def _compose(plan: Plan, panels: list[Panel], metrics: list[str], paint: Painter) -> Figure:
    """A column per panel and a row per metric; with one panel, the metrics stand side by side."""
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
                axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axes.yaxis.set_minor_formatter(NullFormatter())
            handles |= paint(axes, panel, y)
        if y in _SHARES:
            low, high = row[0].get_ylim()
            row[0].set_ylim(low, min(high, 1 + 0.04 * (1 - low)))
    solvers = values_of(plan, "solver")
    if handles:
        is_unnamed = len(solvers) == 1 and solvers[0] not in handles
        add_legend(figure, handles, fill(solvers[0], 50) if is_unnamed else None)
    return figure


def _caption(plan: Plan, metrics: list[str], x: str, per_trial: bool = True) -> str:
    what = f"{' and '.join(map(axis_title, metrics))} against {axis_title(x)}"
    draws = count(plan.trials, "trial") + f" × {plan.repeats} noise draws" * (plan.repeats > 1)
    over = " over the trials" if per_trial else ""
    spread = f" Bands and bars are one standard deviation{over}." * (plan.trials > 1)
    return f"{what}: the mean of {draws}.{spread}"
