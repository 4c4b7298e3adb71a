"""All the figures of a run, or of a prediction."""

from collections.abc import Iterator
from itertools import chain, islice
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bpr_cli.report.curves import Captioned, sweep_figures, trace_figures
from bpr_cli.report.labels import axis_title
from bpr_cli.report.maps import draw_maps, map_figures
from bpr_cli.report.pictures import reconstruction_figures
from bpr_cli.report.run_results import Columns, RunResults
from bpr_cli.report.style import Drawing, add_legend, colour, paper_style, render
from bpr_cli.report.tables import timing_table
from bpr_cli.runs.plan import Plan

MOST_FIGURES = 8
MOST_BARS = 24
_UNSET = {"kind": "sweep", "file": "", "x": "", "lines": "", "theory": True}


@paper_style()
def draw_run(run: RunResults, summary: Columns, warnings: list[str]) -> list[Drawing]:
    """Adds a warning for whatever it leaves out."""
    common = _UNSET | {"y": ["srer_db", "consistency"]}
    final = {"y": ["psnr_db", "ssim"]} if "psnr_db_mean" in summary else {}
    traces = [common | {"kind": "trace"}] * run.plan.trace
    specs: Any = run.plan.figures or [*traces, common | final, common | {"kind": "reconstruction"}]
    kinds: dict[str, Any] = {
        "sweep": lambda run, spec: sweep_figures(run.plan, summary, spec),
        "map": map_figures,
        "trace": trace_figures,
        "timing": _timing_figures,
        "reconstruction": reconstruction_figures,
    }
    drawings: list[Drawing] = []
    for spec in specs:
        stem, before = spec["file"] or spec["kind"], len(drawings)
        figures = kinds[spec["kind"]](run, spec)
        _add(drawings, figures, stem)
        if next(figures, None):
            warnings.append(
                f"Only the first {MOST_FIGURES} '{stem}' figures are drawn. The tables hold the "
                "whole sweep."
            )
        elif len(drawings) == before and run.done.all():
            lack = "two swept keys with " * (spec["kind"] == "map") + "such values"
            warnings.append(f"The figure '{stem}' is left out: this run has no {lack}.")
    return drawings


@paper_style()
def draw_prediction(plan: Plan, target: float | None) -> list[Drawing]:
    """The config's own first sweep or map says how its author thinks of the grid."""
    own = next((spec for spec in plan.figures or [] if spec["kind"] in ("sweep", "map")), {})
    spec = _UNSET | own | {"target": target, "theory": True, "peak": False}
    best, name = np.array([cell.theory_srer_db for cell in plan.cells], float), "theory_srer_db"
    drawings: list[Drawing] = []
    if spec["kind"] == "map":
        _add(drawings, draw_maps(plan, best, axis_title(name), spec), "predicted")
    if not drawings:
        _add(drawings, sweep_figures(plan, {f"{name}_mean": best}, spec | {"y": name}), "predicted")
    return drawings


def _add(drawings: list[Drawing], figures: Iterator[Captioned], stem: str) -> None:
    for figure, caption in islice(figures, MOST_FIGURES):
        # Some file systems do not tell upper case from lower.
        taken = {drawing.name.lower() for drawing in drawings}
        names = chain([stem], (f"{stem}-{i + 2}" for i in range(len(taken))))
        drawings.append(render(figure, next(n for n in names if n.lower() not in taken), caption))


def _timing_figures(run: RunResults, _: dict[str, Any]) -> Iterator[Captioned]:
    timing = timing_table(run)
    times, shares = 1e3 * timing["seconds_per_iteration"], timing["line_search_share"]
    timed = np.flatnonzero(times > 0)
    for start in range(0, len(timed), MOST_BARS):
        rows = timed[start : start + MOST_BARS]
        cells, places = [run.plan.cells[index] for index in rows], range(len(rows))
        total, share = times[rows], shares[rows]
        figure = Figure(figsize=(6.4, 0.9 + 0.4 * len(rows)))
        axes = figure.subplots()
        bars = axes.barh(places, total, 0.6, color=[colour(cell.solver) for cell in cells])
        search: Any = {"fill": False, "hatch": "////", "linewidth": 0}
        axes.barh(places, total * np.nan_to_num(share), 0.6, **search)
        notes = [
            f"{ms:.3g} ms" + (f", {part:.0%} line search" if part > 0 else "")
            for ms, part in zip(total, share, strict=True)
        ]
        axes.bar_label(bars, notes, padding=4)
        axes.set_yticks(places, [fill(run.plan.title(cell), 32, max_lines=2) for cell in cells])
        axes.set(xlabel="Time per iteration (ms)", xlim=(0, 1.6 * total.max()))
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        add_legend(figure, {"line search": Patch(**search)})
        yield figure, "Solver time divided by iterations, on one thread. timing.csv has the values."
