"""All the figures of a run."""

from collections.abc import Iterator
from functools import partial
from itertools import count, islice
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bpr_cli.report.arrangement import MOST_FIGURES, Cells
from bpr_cli.report.curves import Captioned, sweep_figures, trace_figures
from bpr_cli.report.labels import axis_title, numbered
from bpr_cli.report.maps import draw_maps
from bpr_cli.report.pictures import reconstruction_figures
from bpr_cli.report.run_results import Columns, RunResults, statistics
from bpr_cli.report.style import Drawing, add_legend, colour, paper_style, render
from bpr_cli.report.tables import timing_table

MOST_BARS = 24


@paper_style()
def draw_run(run: RunResults, summary: Columns, warnings: list[str]) -> list[Drawing]:
    """Adds a warning for whatever it leaves out."""
    plan, rows = run.plan, []
    results = [key for key in summary if key == "count" or key.endswith(("_mean", "_ci95"))]
    for index, cell in enumerate(plan.cells):
        row = cell.columns | {key: summary[key][index] for key in results}
        theory = {"theory_srer_db": cell.theory_srer_db, "blind_srer_db": cell.blind_srer_db}
        rows.append(row | theory | {"solver_name": cell.solver})
    cells = Cells(rows, plan.axes, plan.trials, plan.repeats)
    kinds: dict[str, Any] = {
        "sweep": partial(sweep_figures, cells),
        "map": partial(_map_figures, cells, run),
        "trace": partial(trace_figures, cells, run.traces),
        "timing": partial(_timing_figures, run),
        "reconstruction": partial(reconstruction_figures, run),
    }
    scores = ["srer_db", "consistency"]
    final = ["psnr_db", "ssim"] if "psnr_db_mean" in summary else scores
    default: Any = [{"kind": "trace", "y": scores}] * plan.trace
    default += [{"kind": "sweep", "y": final, "theory": True}, {"kind": "reconstruction"}]

    drawings: list[Drawing] = []
    for spec in plan.figures or default:
        stem, before = spec.get("file") or spec["kind"], len(drawings)
        figures = kinds[spec["kind"]](spec)
        for figure, caption in islice(figures, MOST_FIGURES):
            # Some file systems do not tell upper case from lower.
            taken = {drawing.name.lower() for drawing in drawings}
            names = (numbered(stem, index) for index in count())
            name = next(name for name in names if name.lower() not in taken)
            drawings.append(render(figure, name, caption))
        if next(figures, None):
            warnings.append(
                f"Only the first {MOST_FIGURES} '{stem}' figures are drawn. The tables hold the "
                "whole sweep."
            )
        elif len(drawings) == before and run.done.all():
            lack = "two swept keys with " * (spec["kind"] == "map") + "such values"
            warnings.append(f"The figure '{stem}' is left out: this run has no {lack}.")
    return drawings


def _map_figures(cells: Cells, run: RunResults, spec: dict[str, Any]) -> Iterator[Captioned]:
    values, title = run.values(spec["metric"]), axis_title(spec["metric"])
    spec = spec | {"theory": spec["theory"] and spec["metric"] == "srer_db"}
    if (above := spec["above"]) == "none":
        title = f"Mean {title}"
    else:
        values = np.heaviside(values - above, 0)
        name, _, unit = title.removesuffix(")").partition(" (")
        title = f"Share of trials with {name} above {above:g}" + f" {unit}" * (unit in ("dB", "s"))
        spec |= {"target": above, "limits": (0, 1)}
    return draw_maps(cells, statistics(values, run.done)["mean"], title, spec)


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
