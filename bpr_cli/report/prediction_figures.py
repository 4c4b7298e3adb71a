"""The figures of `bpr predict`. It draws in a process of its own, which must not wait for SciPy."""

from itertools import islice
from typing import Any

from bpr_cli.report.arrangement import MOST_FIGURES, Cells
from bpr_cli.report.curves import sweep_figures
from bpr_cli.report.labels import axis_title, numbered
from bpr_cli.report.maps import draw_maps
from bpr_cli.report.style import Drawing, paper_style, render

_BEST = "theory_srer_db"


@paper_style()
def draw_prediction(cells: Cells, specs: list[Any], target: float | None) -> list[Drawing]:
    """The config's own first sweep or map says how its author thinks of the grid."""
    spec = next((spec for spec in specs if spec["kind"] in ("sweep", "map")), {"kind": "sweep"})
    spec, figures = spec | {"target": target, "theory": True, "peak": False}, []
    for row in cells.rows:
        row |= {"solver": "theory", "solver_name": "theory", f"{_BEST}_mean": row.get(_BEST)}
    if spec["kind"] == "map":
        maps = draw_maps(cells, cells.result(_BEST), axis_title(_BEST), spec)
        figures = list(islice(maps, MOST_FIGURES))
    figures = figures or list(islice(sweep_figures(cells, spec | {"y": _BEST}), MOST_FIGURES))
    return [render(figure, numbered("predicted", i), "") for i, (figure, _) in enumerate(figures)]
