"""A run's tables: whole for the CSV files, and short for people."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from bpr_cli.report.labels import metrics_of, number
from bpr_cli.report.page import Table
from bpr_cli.report.run_results import Columns, RunResults, statistics
from bpr_cli.runs.plan import Plan

SIZES = ["n", "m", "oversampling", "snr_db"]
METRICS = ["srer_db", "srer_scaled_db", "consistency", "iterations", "seconds"]
# These columns appear only where they apply.
EXTRA_METRICS = [
    "crb_srer_db",
    "predicted_srer_db",
    "psnr_db",
    "ssim",
    "theory_srer_db",
    "detail_db",
]
EXTRA_FACTS = ["solver_used", "noise_source", "noise_std", "solver_noise_std"]


def cell_table(plan: Plan, indices: Iterable[int] | None = None) -> Columns:
    """The columns that name the cells. Values keep their own types, so 8 stays 8 beside none."""
    cells = plan.cells if indices is None else [plan.cells[index] for index in indices]
    names = "solver", *SIZES, *plan.axes
    return {name: [cell.columns.get(name) for cell in cells] for name in names}


def results_table(run: RunResults) -> Columns:
    tried = np.flatnonzero([bool(task) for task in run.tasks])
    cells, trials, repeats = np.unravel_index(tried, run.done.shape)
    learnt = sorted({name for task in run.tasks for name in task if name.startswith("learnt_")})
    names = [*METRICS, "status", *run.present(EXTRA_METRICS + EXTRA_FACTS + learnt)]
    values = {name: run.values(name, object).flat[tried] for name in names}
    return {"solver": [], "trial": trials, "repeat": repeats} | cell_table(run.plan, cells) | values


def summary_table(run: RunResults) -> Columns:
    table = cell_table(run.plan)
    table["count"] = run.done.sum((1, 2))
    table["failed"] = (run.values("status", object) == "failed").sum((1, 2))
    table["missing"] = run.done[0].size - table["count"] - table["failed"]
    names = "mean", "std", *["trial_std"] * (run.plan.repeats > 1), "ci95"
    for metric in METRICS + run.present(EXTRA_METRICS):
        found = statistics(run.values(metric), run.done)
        table |= {f"{metric}_{name}": found[name] for name in names}
    for fact in run.present(["solver_used", "noise_source"]):
        table[fact] = [next(filter(None, own.flat), None) for own in run.values(fact, object)]
    return table


def comparisons_table(run: RunResults) -> Columns:
    """Each solver minus the first, on the draws that both have finished."""
    cells, srer = run.plan.cells, run.values("srer_db")
    own, references = np.array(_pairs(run.plan), int).reshape(-1, 2).T
    both = run.done[own] & run.done[references]
    found = statistics(srer[own] - srer[references], both)
    table = cell_table(run.plan, own)
    table["solver"] = table.pop("solver")
    table["reference"] = [cells[i].columns["solver"] for i in references]
    for key in cells[0].options:
        table[key.replace("solvers", "reference")] = [cells[i].columns[key] for i in references]
    table |= {"srer_db_difference": found["trial_mean"], "srer_db_ci95": found["ci95"]}
    return table | {"trials": both.any(-1).sum(-1)}


def _pairs(plan: Plan) -> list[tuple[int, int]]:
    """If the first solver's options are swept, a cell meets the one with its own, or else all."""
    cells, pairs = plan.cells, []
    references: dict[Any, list[int]] = {}
    for index, cell in enumerate(cells):
        at_point = references.setdefault(tuple(cell.point.items()), [])
        if cell.columns["solver"] == cells[0].columns["solver"]:
            at_point.append(index)
        else:
            alike = [other for other in at_point if cells[other].options == cell.options]
            pairs += [(index, other) for other in alike or at_point]
    return pairs


def timing_table(run: RunResults) -> Columns:
    """Solver time over iterations, so a solver's start counts too."""
    names = "seconds", "total_iterations", "line_search_seconds"
    totals = np.array([np.nansum(run.values(name), (1, 2)) for name in names])
    seconds, iterations, search = np.where(totals > 0, totals, np.nan)
    return cell_table(run.plan) | {
        "seconds_per_iteration": seconds / iterations,
        "line_search_seconds_per_iteration": search / iterations,
        "line_search_share": search / seconds,
    }


def trace_table(run: RunResults) -> Columns:
    table = cell_table(run.plan, (i for i, own in run.traces.items() for _ in own["iteration"]))
    for trace in run.traces.values():
        for name, values in trace.items():
            table.setdefault(name, []).extend(values.tolist())
    return table


def _with_interval(means: np.ndarray, halves: np.ndarray, spec: str) -> list[str]:
    return [
        number(mean, spec) + ("" if np.isnan(half) else f" ± {half:{spec.lstrip('+')}}")
        for mean, half in zip(means, halves, strict=True)
    ]


def short_summary(plan: Plan, summary: Columns) -> Table:
    counts = (name for name in ("failed", "missing") if summary[name].any())
    shown = {name: list(summary[name]) for name in ("solver", *plan.axes, "count", *counts)}
    # What a label does not say: the solver that auto chose, and help from the simulation.
    for i, used in enumerate(summary.get("solver_used", [])):
        remarks = [used] if used not in (None, plan.cells[i].solver) else []
        remarks += ["true noise"] * (
            "noise_source" in summary and summary["noise_source"][i] == "known"
        )
        shown["solver"][i] += f" ({', '.join(remarks)})" if remarks else ""
    shown["SRER (dB)"] = _with_interval(summary["srer_db_mean"], summary["srer_db_ci95"], ".1f")
    note = "± gives the 95% interval of the mean over the trials." * (plan.trials > 1)
    return Table.of("Summary", shown | metrics_of(summary, "_mean"), "summary.csv", note)


def short_comparisons(plan: Plan, table: Columns) -> Table:
    options = (name for name in table if name.startswith("reference."))
    shown = {name: table[name] for name in ("solver", *plan.axes, *options, "trials")}
    lead, half = table["srer_db_difference"], table["srer_db_ci95"]
    shown[f"SRER minus {table['reference'][0]} (dB)"] = _with_interval(lead, half, "+.2f")
    cases = {"better": lead > half, "worse": lead < -half, "the same": abs(lead) + half == 0}
    shown["verdict"] = np.select(list(cases.values()), list(cases), "too few trials to say")
    return Table.of("Differences, paired by trial", shown, "comparisons.csv")


def short_timing(plan: Plan, timing: Columns) -> Table:
    shown = {name: timing[name] for name in ("solver", *plan.axes)}
    for heading, prefix in ("ms per iteration", ""), ("line search (ms)", "line_search_"):
        shown[heading] = [number(1e3 * s, ".3g") for s in timing[prefix + "seconds_per_iteration"]]
    shown["its share"] = [number(share, ".0%") for share in timing["line_search_share"]]
    return Table.of("Time per iteration", shown, "timing.csv")


def to_csv(table: Columns) -> str:
    text = io.StringIO()
    rows = zip(*(map(_as_cell, column) for column in table.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([list(table), *rows])
    return text.getvalue()


def _as_cell(value: Any) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return "" if value is None or value != value else str(value)
