"""The one sequence from a dataset to its results: faults, split, solve, checks."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from bpr_cli.core.checks.faults import stuck_in_every_part
from bpr_cli.core.checks.verdict import Attempt
from bpr_cli.core.dataset import Dataset
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.solver import Outcome, run_solver
from bpr_cli.core.numerics.threads import blas_threads_for
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.settings import read_settings
from bpr_cli.core.vectors import in_field, intensity, varies

_CONSTANT = Finding(
    "readings",
    "The readings are all the same or all dead, or the threshold is 0, so they say nothing of the "
    "signal. The estimate is left at zero.",
)
_BROKE_DOWN = Finding("solver", "The solver broke down.", "Try another solver.")


class Recovery:
    """Solves a dataset's problems, which share an operator and the work on it."""

    def __init__(self, dataset: Dataset, solver: Any, options: Mapping[str, Any]) -> None:
        self.dataset, self._arguments = dataset, (solver, options)
        self.settings, self.solver = read_settings(dataset, solver, options)
        self.notices: list[str] = []
        """Of all the problems together."""
        self._rows = lru_cache(4)(lambda mask: dataset.operator.rows(np.frombuffer(mask, bool)))

    def __reduce__(self) -> tuple[type, tuple]:
        """A worker builds its own, without this one's caches."""
        return Recovery, (self.dataset, *self._arguments)

    def results(self, each: Callable[["Recovery"], Iterable[Result]] | None = None) -> list[Result]:
        """One per problem. `each(recovery)` may call `recover` elsewhere, for every problem."""

        def solved(recovery: Recovery) -> list[Result]:
            problems = range(recovery.dataset.count)
            return list(each(recovery) if each else map(recovery.recover, problems))

        data, results = self.dataset, solved(self)
        if not data.instrument.frames_are_alike:
            return results

        def predict() -> np.ndarray:
            seen = [intensity(data.operator.forward(result.x)) for result in results]
            levels = np.column_stack([data.problem_levels(j) for j in range(data.count)])
            return np.column_stack(seen) / np.maximum(levels, 1e-300)

        readings = -data.readings if self.settings.invert else data.readings
        stuck = stuck_in_every_part(readings, data.operator.readings_shape, predict)
        self.notices = stuck.notices
        if not stuck.rows.any():
            return results
        rest = replace(data, readings=np.where(stuck.rows, np.nan, data.readings))
        again = solved(Recovery(rest, *self._arguments))
        return [
            replace(new, dead_readings=old.dead_readings, set_aside=new.set_aside + int(count))
            for old, new, count in zip(results, again, stuck.rows.sum(axis=0), strict=True)
        ]

    def recover(self, j: int) -> Result:
        """Problem j alone."""
        data, settings = self.dataset, self.settings
        whole = data.problem(j, settings.field, settings.signal_shape, settings.holdout)
        whole = whole.inverted() if settings.invert else whole
        # A solver that diverges gets a warning in words, not one per array operation.
        with blas_threads_for(whole.layout), np.errstate(all="ignore"):
            result = self._judged(whole)
        x = in_field(data.instrument.fix_phase(result.x), whole.field)
        dead = int(np.isnan(whole.readings).sum())
        result = replace(result, x=x, dead_readings=dead, detector=whole.detector.name)
        return result if data.has_scale else result.as_direction()

    def _judged(self, whole: Problem) -> Result:
        instrument, settings = self.dataset.instrument, self.settings

        def subset(keep: np.ndarray) -> Problem:
            return whole if keep.all() else whole.rows(keep, self._rows(keep.tobytes()))

        # The search for faults fits the live readings, and mostly finds none.
        @lru_cache(2)
        def outcome_of(mask: bytes) -> Outcome:
            problem = subset(np.frombuffer(mask, bool))
            return run_solver(self.solver, problem, np.random.default_rng(settings.seed))

        def fit(keep: np.ndarray) -> np.ndarray:
            return outcome_of(keep.tobytes()).x

        def refit(keep: np.ndarray) -> np.ndarray:
            kept = live.copy()
            kept[live] = keep
            return fit(kept)

        live, found = ~np.isnan(whole.readings), Examination()
        if not _tell_anything(whole, live):
            return self._constant(whole, found)
        stuck = instrument.stuck(whole, fit)
        live &= ~stuck.rows
        found.facts["set_aside"] = int(stuck.rows.sum())
        found.add(*(Finding("stuck", notice, outcome="noted") for notice in stuck.notices))
        if not _tell_anything(whole, live):
            return self._constant(whole, found)

        held = None
        if settings.check:
            share = instrument.holdout if settings.holdout is None else settings.holdout
            rng = np.random.default_rng([settings.seed, 2])
            held = instrument.held_out(whole, share, rng)[live]
        outcome = outcome_of(live.tobytes())
        if outcome.status == "non_finite":
            found.add(_BROKE_DOWN)
        else:
            attempt = subset(live), self.solver, outcome, held, refit, stuck.rows, settings.seed
            found.include(instrument.examine(Attempt(*attempt)))
        return Result.of(outcome).judged(found, settings.check)

    def _constant(self, whole: Problem, found: Examination) -> Result:
        found.add(_CONSTANT)
        x: np.ndarray = np.zeros(whole.operator.shape[1], whole.dtype)
        solver = self.solver.delegate(whole.layout).name
        return Result(x=x, solver=solver, status="constant_bits").judged(found, False)


def _tell_anything(whole: Problem, keep: np.ndarray) -> bool:
    return bool(keep.any() and varies(whole.readings[keep]) and whole.levels.any(where=keep))
