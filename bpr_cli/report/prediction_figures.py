"""The figures of `bpr predict`."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bpr_cli.report.arrangement import Panel, arrange, default_x, fold, values_of
from bpr_cli.report.curves import compose
from bpr_cli.report.figures import MOST_FIGURES
from bpr_cli.report.maps import Colours, draw_maps, round_levels
from bpr_cli.report.prediction import Forecast, along_oversampling
from bpr_cli.report.scale import Scale
from bpr_cli.report.style import Drawing, paper_style, render
from bpr_cli.runs.plan import Plan

# A config that sweeps nothing is drawn at these multiples of its own m/n.
_AROUND = (0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 4)
_HOLLOW: dict[str, Any] = {"linestyle": "none", "marker": "o", "markerfacecolor": "white"}
# Past this many points, markers would hide a line.
MOST_MARKERS = 25


def draw_forecast(found: Forecast, target: float | None) -> list[Drawing]:
    """Nothing where the theory applies at no grid point."""
    if not found.table.theory_srer_db.count():
        return []
    plan = found.plan
    if len(plan.cells) == 1:
        own = plan.cells[0].columns["oversampling"]
        plan = along_oversampling(found, [float(f"{own * factor:.3g}") for factor in _AROUND])
    # The config's own first sweep or map says how its author thinks of the grid.
    specs = (spec for spec in plan.figures or [] if spec["kind"] in ("sweep", "map"))
    spec = next(specs, {"kind": "sweep"})
    with paper_style():
        figures = list(islice(_maps(plan, spec, target), MOST_FIGURES))
        figures = figures or list(islice(_curves(plan, spec, target), MOST_FIGURES))
        return [
            render(figure, f"predicted-{i}" if i > 1 else "predicted", "")
            for i, figure in enumerate(figures, start=1)
        ]


def _maps(plan: Plan, spec: dict[str, Any], target: float | None) -> Iterator[Figure]:
    if spec["kind"] == "map":
        values = pd.Series([cell.theory_srer_db for cell in plan.cells], dtype=float)
        limits = values.min(), values.max()
        levels = round_levels(*limits) if target is None else [target]
        colours = Colours(values, "Best achievable SRER (dB)", limits, levels)
        yield from (figure for figure, _ in draw_maps(plan, spec, colours))


def _curves(plan: Plan, spec: dict[str, Any], target: float | None) -> Iterator[Figure]:
    plan = fold(plan, keep=(x := spec.get("x", "")))
    x = x if len(values_of(plan, x)) > 1 else default_x(plan)
    scale = Scale(x, values_of(plan, x))

    def paint(axes: Axes, panel: Panel, _: str) -> dict[str, Any]:
        handles, keys = {}, {}
        for line in panel.lines:
            cells = [plan.cells[index] for index in line.cells]
            xs = [cell.columns.get(x) for cell in cells]
            best, blind = np.array([(c.theory_srer_db, c.blind_srer_db) for c in cells], float).T
            if np.isnan(best).all():
                continue
            style = line.style | ({"marker": ""} if len(xs) > MOST_MARKERS else {})
            handles[line.label] = scale.plot(axes, xs, best, best * np.nan, style)
            if (blind < best).any():
                hard = np.where(blind < best, best, np.nan)
                scale.plot(axes, xs, hard, hard * np.nan, style | _HOLLOW | {"markersize": 7})
                keys["not from a blind start"] = Line2D([], [], color="black", **_HOLLOW)
        if target is not None:
            keys["target"] = axes.axhline(target, color="0.35", linewidth=0.8, linestyle=":")
        scale.label(axes)
        return handles | keys

    for panels in arrange(plan, x, spec.get("lines", "")):
        yield compose(plan, panels, ["theory_srer_db"], paint)
