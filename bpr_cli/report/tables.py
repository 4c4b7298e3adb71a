"""A run's CSV tables."""

from typing import Any

import pandas as pd

from bpr_cli.report.run_results import RunResults
from bpr_cli.runs.plan import Plan

SIZES = ["n", "m", "oversampling", "snr_db"]
METRICS = ["srer_db", "srer_scaled_db", "consistency", "iterations", "seconds"]
# These columns appear only where they apply.
EXTRA_METRICS = ["crb_srer_db", "predicted_srer_db", "psnr_db", "ssim", "theory_srer_db"]
EXTRA_FACTS = ["solver_used", "noise_source", "noise_std", "solver_noise_std"]


def cell_table(plan: Plan) -> pd.DataFrame:
    """The columns that name each cell. Values keep their own types, so 8 stays 8 beside none."""
    names = list(dict.fromkeys(["solver", *SIZES, *plan.axes]))
    values = [[cell.columns.get(name) for name in names] for cell in plan.cells]
    return pd.DataFrame(values, columns=names, dtype=object)


def _present(rows: pd.DataFrame, names: list[str]) -> list[str]:
    return [name for name in names if name in rows and rows[name].notna().any()]


def results_table(run: RunResults) -> pd.DataFrame:
    cells = cell_table(run.plan)
    learnt = sorted(name for name in run.rows if name.startswith("learnt_"))
    values = [*METRICS, "status", *_present(run.rows, EXTRA_METRICS + EXTRA_FACTS + learnt)]
    columns = ["solver", "trial", "repeat", *cells.columns[1:], *values]
    return run.rows.join(cells, on="cell").reindex(columns=columns).astype({"iterations": "Int64"})


def _finished(run: RunResults, metrics: list[str]) -> pd.DataFrame:
    rows = run.rows[run.rows.status != "failed"].reindex(columns=["cell", "trial", *metrics])
    return rows.astype({"cell": int} | dict.fromkeys(metrics, float))


def summary_table(run: RunResults) -> pd.DataFrame:
    """A row per cell, with the cell's index. A metric that some task lacks is left empty."""
    plan, table = run.plan, cell_table(run.plan)
    metrics = METRICS + _present(run.rows, EXTRA_METRICS)
    finished = _finished(run, metrics)
    by_cell = finished.groupby("cell")[metrics]
    by_trial = finished.groupby(["cell", "trial"])[metrics].mean().groupby("cell")
    done, tried = (rows.cell.value_counts() for rows in (finished, run.rows))
    table["count"] = done.reindex(table.index, fill_value=0)
    table["failed"] = tried.reindex(table.index, fill_value=0) - table["count"]
    table["missing"] = plan.trials * plan.repeats - table["count"] - table["failed"]

    statistics = {"mean": by_cell.mean(), "std": by_cell.std()}
    if plan.repeats > 1:
        statistics["trial_std"] = by_trial.std()
    is_whole = by_cell.count().eq(by_cell.size(), axis=0)
    for metric in metrics:
        for name, values in statistics.items():
            table[f"{metric}_{name}"] = values[metric].where(is_whole[metric])
    for fact in _present(run.rows, ["solver_used", "noise_source"]):
        table[fact] = run.rows.groupby("cell")[fact].first()
    return table


def timing_table(run: RunResults) -> pd.DataFrame:
    """Solver time over iterations, so a solver's start counts too."""
    names = ["seconds", "total_iterations", "line_search_seconds"]
    totals = _finished(run, names).groupby("cell")[names].sum(min_count=1)
    table = cell_table(run.plan)
    iterations = totals.total_iterations.where(totals.total_iterations > 0)
    table["seconds_per_iteration"] = totals.seconds / iterations
    table["line_search_seconds_per_iteration"] = totals.line_search_seconds / iterations
    table["line_search_share"] = totals.line_search_seconds / totals.seconds
    return table


def trace_table(run: RunResults) -> pd.DataFrame:
    cells = cell_table(run.plan)
    if not run.traces:
        return cells.iloc[:0]
    traces = pd.concat(run.traces).droplevel(1)
    return pd.concat([cells.loc[traces.index], traces], axis=1)


def to_csv(table: pd.DataFrame) -> str:
    text_columns = table.select_dtypes(exclude="number").columns
    safe = {name: table[name].astype(object).map(_as_cell, "ignore") for name in text_columns}
    return table.assign(**safe).to_csv(index=False, lineterminator="\n")


def _as_cell(value: Any) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else str(value)
