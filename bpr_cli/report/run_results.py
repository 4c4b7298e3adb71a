"""A run's results, read from its records in one pass."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bpr_cli.core.errors import MOST_NAMED
from bpr_cli.core.simulation.tracing import extend
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.plan import Plan
from bpr_cli.runs.records import Record
from bpr_cli.runs.task_states import TaskStates, count

TRACED = ("srer_db", "consistency", "cost")
_ODD_STATUSES = {
    "non_finite": "the solver overflowed, and its last finite iterate is scored",
    "constant_bits": "all the readings were the same. Change the threshold or the exposure",
}


@dataclass
class RunResults:
    """Cells go by their index in the plan."""

    plan: Plan
    rows: pd.DataFrame
    """A row per finished or failed task, with its `cell`."""
    traces: dict[int, pd.DataFrame] = field(default_factory=dict)
    examples: dict[int, Record] = field(default_factory=dict)
    """The first draw of the cells that a figure may show."""
    failed: int = 0
    missing: int = 0
    warnings: list[str] = field(default_factory=list)


def read_results(directory: RunDirectory, plan: Plan) -> RunResults:
    task_states = TaskStates(directory, plan.trace)
    run = RunResults(plan, pd.DataFrame())
    rows: list[dict[str, Any]] = []
    failures: Counter[tuple[str, str]] = Counter()
    damaged = []
    latest: dict[tuple[Any, ...], int] = {}
    for index, cell in enumerate(plan.cells):
        traces, theory = [], {"theory_srer_db": cell.theory_srer_db}
        for trial, repeat, found in task_states.of_cell(plan, cell):
            place = {"cell": index, "trial": trial, "repeat": repeat, **theory}
            if found.state == "failed":
                failures[plan.title(cell), found.message] += 1
                rows.append(place | {"status": "failed"})
            elif not found.record:
                run.missing += 1
                if found.state == "damaged":
                    damaged.append(directory.record_path(found.name).name)
            else:
                rows.append(place | found.record.values)
                if plan.trace and found.record.trace is not None:
                    traces.append(found.record.trace)
                if found.record.truth is not None:
                    # Only the last grid point of each signal and solver is kept, to bound memory.
                    key = (signal_of(cell.columns), cell.columns["solver"])
                    run.examples.pop(latest.get(key, -1), None)
                    run.examples[index], latest[key] = found.record, index
        if traces:
            run.traces[index] = _summarise_traces(traces)

    run.rows = pd.DataFrame(rows, columns=None if rows else ["cell", "trial", "repeat", "status"])
    run.failed = failures.total()
    run.warnings = _warnings(run, failures, damaged)
    return run


def signal_of(columns: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    """The swept names that tell one signal from another."""
    names = ((key, value) for key, value in columns.items() if isinstance(value, str))
    return tuple((key, value) for key, value in names if key.startswith("signal"))


def _summarise_traces(traces: list[np.ndarray]) -> pd.DataFrame:
    """A task that stopped early keeps its last values."""
    length = max(map(len, traces))
    mean = sum(extend(trace, length) for trace in traces) / np.float64(len(traces))
    squares = sum((extend(trace, length) - mean) ** 2 for trace in traces)
    std = np.sqrt(squares / np.float64(len(traces) - 1 or np.nan))
    columns: dict[str, Any] = {"iteration": np.arange(1, length + 1), "count": len(traces)}
    for i, name in enumerate(TRACED):
        columns |= {f"{name}_mean": np.asarray(mean)[:, i], f"{name}_std": std[:, i]}
    return pd.DataFrame(columns)


def _warnings(run: RunResults, failures: Counter[tuple[str, str]], damaged: list[str]) -> list[str]:
    plan, warnings = run.plan, []
    if run.failed or run.missing:
        total = len(plan.cells) * plan.trials * plan.repeats
        warnings.append(
            f"Incomplete: of {count(total, 'task')}, {run.failed:,} failed and {run.missing:,} are "
            "missing. Tables and figures cover the rest. Repeat the run to do only these."
        )
    warnings += _first(
        [f"{title}: {count(n, 'task')} failed: {why}" for (title, why), n in failures.items()]
    )
    warnings += _first(
        [f"The record {name} is damaged, and counts as missing." for name in damaged]
    )
    for status, meaning in _ODD_STATUSES.items():
        cells = run.rows.cell[run.rows.status == status].value_counts(sort=False)
        warnings += _first(
            [
                f"{plan.title(plan.cells[i])}: in {count(n, 'task')} {meaning}."
                for i, n in cells.items()
            ]
        )
    return warnings


def _first(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_NAMED
    return lines[:MOST_NAMED] + [f"And {more:,} more like these."] * (more > 0)
