"""The one sequence from a dataset to its results: camera, faults, solve, checks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.faults import stuck_through_columns, wrong_by_rank
from bpr_cli.core.checks.misreadings import order
from bpr_cli.core.checks.response import with_camera_learnt
from bpr_cli.core.dataset import Dataset
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.numerics.threads import blas_threads_for
from bpr_cli.core.operators.base import unlit_entries
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.settings import Settings, without_effect
from bpr_cli.core.vectors import in_field

Each = Callable[[str, dict[int, tuple]], Mapping[int, Any]]
"""`each(method, arguments)` has a recovery's method(j, *arguments[j]) for each j, from anywhere."""

_CONSTANT = Finding(
    "readings",
    "The readings are all the same or all dead, or the threshold is 0, so they say nothing of the "
    "signal. The estimate is left at zero.",
)
_BROKE_DOWN = Finding("solver", "The solver broke down.", "Try another solver.")


@dataclass(frozen=True, eq=False)
class Recovery:
    """Solves a dataset's problems, which share an operator and the work on it."""

    dataset: Dataset
    settings: Settings
    solver: Solver

    def here(self, method: str, arguments: dict[int, tuple]) -> Mapping[int, Any]:
        """The `Each` that needs no workers."""
        return {j: getattr(self, method)(j, *more) for j, more in arguments.items()}

    def results(self, each: Each) -> list[Result]:
        """One per problem. Rows that are stuck through all the columns call for a second round."""
        first = list(each("column", dict.fromkeys(range(self.dataset.count), ())).values())
        wrong = (wrong_by_rank(self._problem(j), result.x) for j, result in enumerate(first))
        stuck, notices = stuck_through_columns(self.dataset.readings, wrong)
        if not stuck.any():
            return first
        return list(each("refit", {j: (rows, notices) for j, rows in enumerate(stuck.T)}).values())

    def refit(self, j: int, stuck: np.ndarray, notices: list[str]) -> Result:
        result, count = self.column(j, stuck), int(stuck.sum())
        dead, aside = result.dead_readings - count, result.set_aside + count
        said = *notices, *result.notices
        return replace(result, dead_readings=dead, set_aside=aside, notices=said)

    def _problem(self, j: int, left_out: np.ndarray | bool = False) -> Problem:
        settings = self.settings
        whole = self.dataset.problem(j, settings.field, settings.signal_shape, settings.holdout)
        return whole.without(left_out).inverted() if settings.invert else whole.without(left_out)

    def column(self, j: int, left_out: np.ndarray | bool = False) -> Result:
        """Problem j alone. A stack of frames is one column."""
        data, whole = self.dataset, self._problem(j, left_out)
        found = Examination(without_effect(self.settings, self.solver, data))
        # A solver that diverges gets a warning in words, not one per array operation.
        with blas_threads_for(whole.layout), np.errstate(all="ignore"):
            if attempt := self._attempt(whole, found):
                x = in_field(data.instrument.fix_phase(attempt.signal), whole.field)
                self._judge(attempt, found)
                found.suspect_the_mask(whole.readings)
            else:
                x = np.zeros(whole.layout.n, whole.dtype)
                solver = self.solver.delegate(whole.layout)
                found.add(_CONSTANT)
                found.facts.update(solver=solver.name, status="constant_bits")
        is_decided = self.settings.check and not found.said("undecided")
        result = Result(
            x=x,
            detector=whole.detector.name,
            dead_readings=int(np.count_nonzero(~whole.live)),
            trusted=False if found.has_failed else is_decided or None,
            warnings=found.said("failed"),
            notices=found.said("noted") if found.has_failed else found.said("noted", "undecided"),
            **found.facts,
        )
        return result if data.has_scale else result.as_direction()

    def _attempt(self, whole: Problem, found: Examination) -> Attempt | None:
        """With the camera learnt and the stuck readings set aside. None if the rest say nothing."""
        instrument, settings = self.dataset.instrument, self.settings
        if not whole.tell_anything(whole.live):
            return None
        attempt = Attempt(whole, self.solver, settings.seed, np.zeros_like(whole.live))
        attempt = with_camera_learnt(attempt, found)
        stuck = instrument.stuck(attempt.whole, attempt.wrong_sides)
        found.facts["set_aside"] = int(stuck.rows.sum())
        found.add(*(Finding("stuck", notice, outcome="noted") for notice in stuck.notices))
        rest = attempt.whole.without(stuck.rows)
        if not rest.tell_anything(rest.live):
            return None
        held = np.zeros(np.count_nonzero(rest.live), bool) if settings.check else None
        if settings.check and settings.holdout != 0:
            rng = np.random.default_rng([settings.seed, 2])
            share = settings.holdout or instrument.holdout
            held = instrument.held_out(whole, share, rng)[rest.live]
        return replace(attempt, whole=rest, stuck=stuck.rows, held=held)

    def _judge(self, attempt: Attempt, found: Examination) -> None:
        outcome, data, shape = attempt.outcome, self.dataset, self.settings.shape or ()
        noise_std, unlit = outcome.last.noise_std, unlit_entries(data.operator)
        for key in ("solver", "status", "iterations", "seconds", "predicted_srer_db"):
            found.facts[key] = getattr(outcome, key)
        found.facts["noise_std"] = None if noise_std is None else float(noise_std)
        found.facts.update(learnt=dict(outcome.last.learnt), unlit=unlit)
        if outcome.status == "non_finite":
            found.add(_BROKE_DOWN)
        else:
            found.include(data.instrument.examine(attempt))
            if len(shape) > 1 and not (data.has_frames or self.settings.order):
                found.add(order(attempt.signal, shape, self.solver.has_prior))
            if unlit is not None:
                cause = f"{unlit.sum():,} of the {unlit.size:,} pixels are never lit"
                value = "the prior's guess" if self.solver.has_prior else "0"
                effect = f"The estimate there is {value}, and the SRER is that of the others."
                found.add(Finding("unlit", f"{cause}, so they are no unknowns.", effect, "noted"))
