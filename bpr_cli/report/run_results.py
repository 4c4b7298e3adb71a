"""A run's results, read from its records in one pass, and their means over the draws."""

import warnings
from collections import Counter
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bpr_cli.core.errors import count, first_lines
from bpr_cli.core.simulation.tracing import TRACED, extend
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.plan import Plan
from bpr_cli.runs.task import Record

Columns = dict[str, Any]
"""A table: a list or an array under each name."""

_ODD_STATUSES = {
    "non_finite": "the solver overflowed, and its last finite iterate is scored",
    "constant_bits": "all the readings were the same. Change the threshold or the exposure",
}


class RunResults:
    """Cells go by their index in the plan."""

    def __init__(self, directory: RunDirectory, plan: Plan) -> None:
        self.plan = plan
        self.tasks: list[dict[str, Any]] = []
        """The values of every task, by cell, trial and repeat. A missing one has none."""
        self.traces: dict[int, Columns] = {}
        self.examples: dict[tuple[Any, str], tuple[int, Record]] = {}
        """For each signal and solver, the last cell that has a first draw, with its record."""
        self.failures = Counter[tuple[str, str]]()
        self.damaged: list[Path] = []

        names = (cell.record_name(*draw) for cell in plan.cells for draw in plan.draws())
        states = directory.look_up(names, plan.trace)
        for index, cell in enumerate(plan.cells):
            traces = []
            for name, state, record, message in islice(states, plan.trials * plan.repeats):
                values = record.values if record else {}
                if state == "failed":
                    values = {"status": "failed"}
                    self.failures[plan.title(cell), message] += 1
                elif state == "damaged":
                    self.damaged.append(directory.record_path(name))
                elif record and record.truth is not None:
                    self.examples[cell.signal, cell.columns["solver"]] = index, record
                self.tasks.append(values and values | {"theory_srer_db": cell.theory_srer_db})
                traces.append(record and record.trace)
            if plan.trace and any(trace is not None for trace in traces):
                self.traces[index] = _summarise_traces(traces, plan.repeats)
        self.failed, self.missing = self.failures.total(), self.tasks.count({})

    def values(self, name: str, dtype: type = float) -> np.ndarray:
        """[cell, trial, repeat]"""
        values: np.ndarray = np.array([task.get(name) for task in self.tasks], dtype)
        return values.reshape(-1, self.plan.trials, self.plan.repeats)

    def present(self, names: list[str]) -> list[str]:
        return [name for name in names if any(task.get(name) is not None for task in self.tasks)]

    @cached_property
    def done(self) -> np.ndarray:
        return np.isfinite(self.values("iterations"))

    def warnings(self) -> list[str]:
        plan, statuses = self.plan, self.values("status", object)
        incomplete = (
            f"Incomplete: of {count(len(self.tasks), 'task')}, {self.failed:,} failed and "
            f"{self.missing:,} are missing. Tables and figures cover the rest. Repeat the run to "
            "do only these."
        )
        lines = [incomplete] if self.failed or self.missing else []
        failures = self.failures.items()
        lines += first_lines(f"{at}: {count(n, 'task')} failed: {why}" for (at, why), n in failures)
        lines += first_lines(
            f"The record {path.name} is damaged, and counts as missing." for path in self.damaged
        )
        for status, meaning in _ODD_STATUSES.items():
            odd = zip(plan.cells, (statuses == status).sum((1, 2)), strict=True)
            lines += first_lines(
                f"{plan.title(cell)}: in {count(n, 'task')} {meaning}." for cell, n in odd if n
            )
        return lines


def statistics(values: np.ndarray, done: np.ndarray) -> dict[str, np.ndarray]:
    """Over the last two axes, trial and repeat, where `done`. With too few values, NaN.

    `ci95` is half the width of Student's 95% interval. Its unit is the trial, whose repeats share
    a signal and a matrix. One NaN spoils a mean, since a mean of the others would be biased.
    """
    draws, has_trial = (-2, -1), done.any(-1)
    trials = has_trial.sum(-1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # Counted from one of the values, equal ones have a spread of exactly zero.
        top = values.max(draws, where=done, initial=-np.inf)
        values = values - top[..., None, None]
        by_trial = values.mean(-1, where=done)
        trial_std = by_trial.std(-1, ddof=1, where=has_trial)
        return {
            "mean": top + values.mean(draws, where=done),
            "std": values.std(draws, ddof=1, where=done),
            "trial_mean": top + by_trial.mean(-1, where=has_trial),
            "trial_std": trial_std,
            "ci95": stdtrit(trials - 1, 0.975) * trial_std / np.sqrt(trials),
        }


def _summarise_traces(traces: list[Any], repeats: int) -> Columns:
    """A task that stopped early keeps its last values. One that is not done has None."""
    done = np.array([trace is not None for trace in traces])
    length = max(len(trace) for trace in traces if trace is not None)
    values = np.zeros((len(TRACED), length, len(traces)))
    for i in np.flatnonzero(done):
        values[..., i] = extend(traces[i], length).T
    columns = {"iteration": np.arange(1, length + 1), "count": np.full(length, done.sum())}
    for name, own in zip(TRACED, values, strict=True):
        found = statistics(own.reshape(length, -1, repeats), done.reshape(-1, repeats))
        columns |= {f"{name}_{key}": found[key] for key in ("mean", "std", "ci95")}
    return columns
