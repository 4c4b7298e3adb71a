"""Maps: a colour for each pair of values of two swept keys, under the theory's contours."""

from collections.abc import Iterator
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from bpr_cli.report.arrangement import Cells, in_figures
from bpr_cli.report.curves import Captioned
from bpr_cli.report.labels import axis_title, point_label
from bpr_cli.report.scale import Scale
from bpr_cli.report.style import PANEL_INCHES, add_legend

# Black in a white outline shows on every colour.
_OUTLINE: list[Any] = [withStroke(linewidth=3, foreground="white")]


def draw_maps(cells: Cells, values: np.ndarray, title: str, spec: dict) -> Iterator[Captioned]:
    """A panel for each solver and each value of the other axes. `values` go by the cell's index."""
    x = cells.choose_axis(spec["x"], taken=spec["y"])
    y = cells.choose_axis(spec["y"], taken=x)
    if x == y or min(len(cells.values_of(key)) for key in (x, y)) < 2 or np.isnan(values).all():
        return
    low, high = spec.get("limits") or (np.nanmin(values), np.nanmax(values))
    levels = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
    levels = [level for level in levels if max(low, 0) < level < high]
    levels = levels if spec.get("target") is None else [spec["target"]]
    others = ["solver"] * ("solver" not in (x, y)) + cells.other_axes(x, y)
    panels: dict[str, list[int]] = {}
    for index, row in enumerate(cells.rows):
        if x in row and y in row:
            panels.setdefault(point_label(row, others), []).append(index)
    surfaces = np.array([values, cells.result("theory_srer_db"), cells.result("blind_srer_db")])

    for names in in_figures(list(panels)):
        width, height = np.multiply(PANEL_INCHES, 1.25 if len(names) == 1 else 1)
        figure = Figure(figsize=(width * len(names) + 0.8, height + 0.2))
        grid, handles = figure.subplots(1, len(names), squeeze=False)[0], dict[str, Any]()
        for axes, name in zip(grid, names, strict=True):
            rows = [cells.rows[index] for index in panels[name]]
            across, up = (Scale(key, [row[key] for row in rows], evenly=True) for key in (x, y))
            layers = np.full((3, int(up.at.max()) + 1, int(across.at.max()) + 1), np.nan)
            layers[:, up.at.astype(int), across.at.astype(int)] = surfaces[:, panels[name]]
            edges = (np.arange(size + 1) - 0.5 for size in layers.shape[:0:-1])
            mesh = axes.pcolormesh(*edges, layers[0], vmin=low, vmax=high)
            across.label(axes.xaxis)
            up.label(axes.yaxis)
            axes.set_title(fill(name, 48))
            axes.grid(visible=False)
            if spec["theory"] and across.is_numeric and up.is_numeric and min(layers.shape) > 1:
                handles |= _draw_contours(axes, layers[1], layers[2], levels)
        figure.colorbar(mesh, ax=list(grid), label=fill(title, int(12 * height)))
        if handles:
            add_legend(figure, handles)
        place = f"against {axis_title(x)} and {axis_title(y)}"
        yield figure, f"{title} {place}, from {cells.draws} in each cell."


def _draw_contours(axes: Axes, best: Any, blind: Any, levels: list[float]) -> dict[str, Any]:
    handles: dict[str, Any] = {}
    surfaces: Any = [(best, "best achievable", "solid"), (blind, "from a blind start", "dashed")]
    for surface, words, dashes in surfaces[: 1 + (blind < best).any()]:
        if not (crossed := [v for v in levels if (surface < v).any() and (surface > v).any()]):
            continue
        lines = axes.contour(surface, crossed, colors="black", linewidths=1.2, linestyles=dashes)
        lines.set_path_effects(_OUTLINE)
        if len(levels) > 1 and not handles:
            for text in axes.clabel(lines, fmt="%g", fontsize=8):
                text.set_path_effects(_OUTLINE)
        value = "dB" if len(levels) > 1 else f"{levels[0]:g} dB"
        handles[f"theory, {words} ({value})"] = Line2D([], [], color="black", linestyle=dashes)
    return handles
