"""Maps: a colour for each pair of values of two swept keys, under the theory's contours."""

from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from bpr_cli.report.arrangement import (
    default_x,
    in_figures,
    is_numeric,
    setter_of,
    values_of,
    varying_axes,
)
from bpr_cli.report.curves import Captioned, draws_of
from bpr_cli.report.labels import axis_title, value_label
from bpr_cli.report.run_results import RunResults
from bpr_cli.report.scale import tick_text
from bpr_cli.report.style import PANEL_INCHES, add_legend
from bpr_cli.runs.plan import Plan

MOST_TICKS = 11
# Black in a white outline shows on every colour.
_OUTLINE: list[Any] = [withStroke(linewidth=3, foreground="white")]
_CONTOURS: dict[str, tuple[str, Any]] = {
    "theory_srer_db": ("best achievable", "solid"),
    "blind_srer_db": ("from a blind start", "dashed"),
}


@dataclass(frozen=True)
class Colours:
    values: pd.Series
    """By the cell's index."""
    title: str
    limits: tuple[float, float]
    contours: list[float]
    """The SRERs at which the theory is drawn."""


def map_figures(run: RunResults, spec: dict[str, Any]) -> Iterator[Captioned]:
    metric, above = spec["metric"], spec["above"]
    rows = run.rows[run.rows.status != "failed"]
    if metric not in rows or not rows[metric].count():
        return
    values, title = rows[metric].astype(float), axis_title(metric)
    is_whole = values.notna().groupby(rows.cell).all()
    if above == "none":
        values = values.groupby(rows.cell).mean()[is_whole]
        limits, title = (values.min(), values.max()), f"Mean {title}"
        contours = round_levels(*limits)
    else:
        values = (values > above).groupby(rows.cell).mean()[is_whole]
        name, _, unit = title.removesuffix(")").partition(" (")
        unit = f" {unit}" if unit in ("dB", "s") else ""
        title = f"Share of trials with {name} above {above:g}{unit}"
        limits, contours = (0, 1), [above]
    has_theory = spec["theory"] and metric == "srer_db"
    colours = Colours(values, title, limits, contours if has_theory else [])
    for figure, place in draw_maps(run.plan, spec, colours) if len(values) else []:
        yield figure, f"{title} {place}, from {draws_of(run.plan)} in each cell."


def round_levels(low: float, high: float) -> list[float]:
    levels = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [level for level in levels if max(low, 0) < level < high]


def draw_maps(plan: Plan, spec: dict[str, Any], colours: Colours) -> Iterator[Captioned]:
    """A panel for each solver and each value of the other axes, and in words what the axes are."""
    x, y = (spec[key] if len(values_of(plan, spec[key])) > 1 else "" for key in "xy")
    x = x or default_x(plan, taken=y)
    y = y if y and y != x else default_x(plan, taken=x)
    if x == y or min(len(values_of(plan, x)), len(values_of(plan, y))) < 2:
        return
    shown = setter_of(plan, x), setter_of(plan, y)
    others = [axis for axis in ("solver", *varying_axes(plan)) if axis not in shown]
    panels: dict[str, list[int]] = {}
    for index, cell in enumerate(plan.cells):
        if x in cell.columns and y in cell.columns:
            words = [value_label(a, cell.columns[a]) for a in others if a in cell.columns]
            panels.setdefault(", ".join(words), []).append(index)

    for titles in in_figures(list(panels)):
        stretch = 1.25 if len(titles) == 1 else 1
        width, height = np.multiply(PANEL_INCHES, stretch)
        figure = Figure(figsize=(width * len(titles) + 0.8, height + 0.2))
        row, handles = figure.subplots(1, len(titles), squeeze=False)[0], dict[str, Any]()
        for axes, title in zip(row, titles, strict=True):
            axes.set_title(fill(title, 48))
            handles |= _paint(axes, plan, panels[title], (x, y), colours)
        row[0].set_ylabel(axis_title(y))
        figure.colorbar(
            row[0].collections[0], ax=list(row), label=fill(colours.title, int(12 * height))
        )
        if handles:
            add_legend(figure, handles)
        yield figure, f"against {axis_title(x)} and {axis_title(y)}"


def _paint(
    axes: Axes, plan: Plan, cells: list[int], keys: tuple[str, str], colours: Colours
) -> dict[str, Any]:
    """Each swept value has a cell of the same size, however the values are spaced."""
    planned = [plan.cells[index] for index in cells]
    places, shape, are_numbers = [], [], True
    for axis, key in zip((axes.xaxis, axes.yaxis), keys, strict=True):
        own = [cell.columns[key] for cell in planned]
        values = list(dict.fromkeys(own))
        if is_numeric(values) and key != "seed":
            values.sort()
        else:
            are_numbers = False
        rank = {value: i for i, value in enumerate(values)}
        places.append([rank[value] for value in own])
        shape.append(len(values))
        names = [fill(tick_text(value), 16, max_lines=3) for value in values]
        room = 48 // (max(map(len, names)) + 1) if axis is axes.xaxis else MOST_TICKS
        step = -(-len(names) // (min(room, MOST_TICKS) if is_numeric(values) else len(names)))
        tilt: Any = {"rotation": 35, "ha": "right"} if len(names[::step]) > room else {}
        axis.set_ticks(range(0, len(names), step), names[::step], **tilt)

    def grid(values: Any) -> np.ndarray:
        table = np.full(shape, np.nan)
        table[*places] = np.array(values, float)
        return table.T

    low, high = colours.limits
    edges = (np.arange(size + 1) - 0.5 for size in shape)
    axes.pcolormesh(*edges, grid(colours.values.reindex(cells)), vmin=low, vmax=high)
    axes.set_xlabel(axis_title(keys[0]))
    axes.grid(visible=False)
    if not are_numbers or min(shape) < 2:
        return {}
    surfaces = {name: grid([getattr(cell, name) for cell in planned]) for name in _CONTOURS}
    return _draw_contours(axes, surfaces, colours.contours)


def _draw_contours(
    axes: Axes, surfaces: dict[str, np.ndarray], levels: list[float]
) -> dict[str, Any]:
    handles: dict[str, Any] = {}
    best, blind = surfaces.values()
    if not (blind < best).any():
        surfaces.popitem()
    for name, surface in surfaces.items():
        if not (crossed := [v for v in levels if (surface < v).any() and (surface > v).any()]):
            continue
        words, dashes = _CONTOURS[name]
        lines = axes.contour(surface, crossed, colors="black", linewidths=1.2, linestyles=dashes)
        lines.set_path_effects(_OUTLINE)
        if len(levels) > 1 and not handles:
            for text in axes.clabel(lines, fmt="%g", fontsize=8):
                text.set_path_effects(_OUTLINE)
        value = "dB" if len(levels) > 1 else f"{levels[0]:g} dB"
        handles[f"theory, {words} ({value})"] = Line2D([], [], color="black", linestyle=dashes)
    return handles
