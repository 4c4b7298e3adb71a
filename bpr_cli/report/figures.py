"""All the figures of a run."""

from collections.abc import Iterator
from itertools import islice
from textwrap import fill
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bpr_cli.report.curves import Captioned, sweep_figures, trace_figures
from bpr_cli.report.maps import map_figures
from bpr_cli.report.pictures import reconstruction_figures
from bpr_cli.report.run_results import RunResults
from bpr_cli.report.style import Drawing, add_legend, colour, paper_style, render

MOST_FIGURES = 8
MOST_BARS = 24


def draw_run(run: RunResults, summary: pd.DataFrame, timing: pd.DataFrame) -> list[Drawing]:
    """Adds a warning to the run for whatever it leaves out."""
    specs = _default_specs(run, summary) if run.plan.figures is None else run.plan.figures
    drawings: dict[str, Drawing] = {}
    with paper_style():
        for spec in specs:
            stem = spec["file"] or spec["kind"]
            figures = _figures(run, summary, timing, spec)
            before = len(drawings)
            for figure, caption in islice(figures, MOST_FIGURES):
                names = (stem if i == 1 else f"{stem}-{i}" for i in range(1, len(drawings) + 2))
                # Some file systems do not tell upper case from lower.
                name = next(name for name in names if name.lower() not in drawings)
                drawings[name.lower()] = render(figure, name, caption)
            if next(figures, None):
                run.warnings.append(
                    f"Only the first {MOST_FIGURES} '{stem}' figures are drawn. The tables hold "
                    "the whole sweep."
                )
            elif len(drawings) == before and not (run.failed or run.missing):
                lack = "two swept keys with " * (spec["kind"] == "map") + "such values"
                run.warnings.append(f"The figure '{stem}' is left out: this run has no {lack}.")
    return list(drawings.values())


def _default_specs(run: RunResults, summary: pd.DataFrame) -> list[dict[str, Any]]:
    common = {"file": "", "x": "", "lines": "", "theory": True, "y": ["srer_db", "consistency"]}
    final = {"y": ["psnr_db", "ssim"]} if "psnr_db_mean" in summary else {}
    traces = [common | {"kind": "trace"}] * run.plan.trace
    return [*traces, common | {"kind": "sweep"} | final, common | {"kind": "reconstruction"}]


def _figures(
    run: RunResults, summary: pd.DataFrame, timing: pd.DataFrame, spec: dict[str, Any]
) -> Iterator[Captioned]:
    if spec["kind"] == "sweep":
        return sweep_figures(run, summary, spec)
    if spec["kind"] == "map":
        return map_figures(run, spec)
    if spec["kind"] == "trace":
        return trace_figures(run, spec)
    if spec["kind"] == "timing":
        return _timing_figures(run, timing.dropna(subset="seconds_per_iteration"))
    return reconstruction_figures(run)


def _timing_figures(run: RunResults, timing: pd.DataFrame) -> Iterator[Captioned]:
    for start in range(0, len(timing), MOST_BARS):
        rows = timing.iloc[start : start + MOST_BARS]
        cells = [run.plan.cells[index] for index in rows.index]
        figure = Figure(figsize=(6.4, 0.9 + 0.4 * len(rows)))
        axes = figure.subplots()
        total = 1e3 * rows.seconds_per_iteration
        share = rows.line_search_share
        places = range(len(rows))
        bars = axes.barh(places, total, 0.6, color=[colour(cell.solver) for cell in cells])
        search: Any = {"fill": False, "hatch": "////", "linewidth": 0}
        axes.barh(places, total * share.fillna(0), 0.6, **search)
        notes = [
            f"{ms:.3g} ms" + ("" if pd.isna(part) else f", {part:.0%} line search")
            for ms, part in zip(total, share, strict=True)
        ]
        axes.bar_label(bars, notes, padding=4)
        axes.set_yticks(places, [fill(run.plan.title(cell), 32, max_lines=2) for cell in cells])
        axes.set(xlabel="Time per iteration (ms)", xlim=(0, 1.6 * total.max()))
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        add_legend(figure, {"line search": Patch(**search)})
        yield figure, "Solver time divided by iterations, on one thread. timing.csv has the values."
