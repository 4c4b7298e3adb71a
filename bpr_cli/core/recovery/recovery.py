"""The one sequence from a dataset to its results: camera, faults, solve, checks."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bpr_cli.core.checks import pictures
from bpr_cli.core.checks.faults import stuck_through_columns
from bpr_cli.core.checks.holdout import CLEAR_LEAD, lead, mistakes
from bpr_cli.core.dataset import Dataset
from bpr_cli.core.findings import Examination, Finding, mostly_dead
from bpr_cli.core.numerics.threads import blas_threads_for
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.fits import Fits
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.settings import read_settings, without_effect
from bpr_cli.core.vectors import in_field, varies

_CONSTANT = Finding(
    "readings",
    "The readings are all the same or all dead, or the threshold is 0, so they say nothing of the "
    "signal. The estimate is left at zero.",
)
_MAY_BE_OFF = Finding(
    "camera",
    "The readings are brighter or darker than the fit predicts, as with a background, a camera's "
    "curve or uneven exposures, but they are too few to learn that from.",
    "Take out or state what you know of these.",
    "undecided",
)
_BROKE_DOWN = Finding("solver", "The solver broke down.", "Try another solver.")


class Recovery:
    """Solves a dataset's problems, which share an operator and the work on it."""

    def __init__(self, dataset: Dataset, solver: Any, options: Mapping[str, Any]) -> None:
        self.dataset, self._arguments = dataset, (solver, options)
        self.settings, self.solver = read_settings(dataset, solver, options)
        self.notices: list[str] = []
        """Of all the problems together."""

    def __reduce__(self) -> tuple[type, tuple]:
        """A worker builds its own, without this one's caches."""
        return Recovery, (self.dataset, *self._arguments)

    def results(self, each: Callable[["Recovery"], Iterable[Result]] | None = None) -> list[Result]:
        """One per problem. `each(recovery)` may call `recover` elsewhere, for every problem."""

        def solved(recovery: Recovery) -> list[Result]:
            problems = range(recovery.dataset.count)
            return list(each(recovery) if each else map(recovery.recover, problems))

        data, results = self.dataset, solved(self)
        stuck = stuck_through_columns(data.readings, partial(self._wrong_sides, results))
        self.notices = stuck.notices
        if not stuck.rows.any():
            return results
        rest = replace(data, readings=np.where(stuck.rows, np.nan, data.readings))
        again = solved(Recovery(rest, *self._arguments))
        return [
            replace(new, dead_readings=old.dead_readings, set_aside=new.set_aside + int(count))
            for old, new, count in zip(results, again, stuck.rows.sum(axis=0), strict=True)
        ]

    def _wrong_sides(self, results: list[Result]) -> np.ndarray:
        """By rank, since an estimate's scale may be unknown."""
        wrong = np.zeros(self.dataset.readings.shape, bool)
        for j in np.flatnonzero(varies(self.dataset.readings)).tolist():
            whole = self._problem(j)
            problem = whole.rows(live := ~np.isnan(whole.readings))
            ratios = problem.intensities(results[j].x) / np.maximum(problem.levels, 1e-300)
            bright = problem.readings > problem.split
            wrong[live, j] = bright != (ratios > np.quantile(ratios, 1 - bright.mean()))
        return wrong

    def _problem(self, j: int) -> Problem:
        settings = self.settings
        whole = self.dataset.problem(j, settings.field, settings.signal_shape, settings.holdout)
        return whole.inverted() if settings.invert else whole

    def recover(self, j: int) -> Result:
        """Problem j alone."""
        data, whole = self.dataset, self._problem(j)
        # A solver that diverges gets a warning in words, not one per array operation.
        with blas_threads_for(whole.layout), np.errstate(all="ignore"):
            result = self._judged(whole)
        x = in_field(data.instrument.fix_phase(result.x), whole.field)
        dead = int(np.isnan(whole.readings).sum())
        result = replace(result, x=x, dead_readings=dead, detector=whole.detector.name)
        return result if data.has_scale else result.as_direction()

    def _judged(self, whole: Problem) -> Result:
        instrument, settings = self.dataset.instrument, self.settings
        found, live = Examination(), ~np.isnan(whole.readings)
        found.add(*without_effect(settings, self.solver, self.dataset))
        if not _tell_anything(whole, live):
            return self._constant(whole, found)
        fits = self._corrected(Fits(whole, self.solver, settings.seed), found)

        stuck = instrument.stuck(fits.whole, fits.wrong_sides)
        found.facts["set_aside"] = int(stuck.rows.sum())
        found.add(*(Finding("stuck", notice, outcome="noted") for notice in stuck.notices))
        live &= ~stuck.rows
        if not _tell_anything(whole, live):
            return self._constant(whole, found)

        outcome = fits.outcome(live)
        result = replace(Result.of(outcome), x=fits.signal(outcome.x), unlit=fits.unlit)
        if outcome.status == "non_finite":
            found.add(_BROKE_DOWN)
        else:
            held = self._held_out(whole)[live] if settings.check else None
            found.include(instrument.examine(fits.attempt(live, held, stuck.rows)))
            found.add(*self._of_the_picture(result))
        if found.has_failed and (masked := mostly_dead(whole.readings)):
            found.findings.insert(0, masked)
            if any(one.check == "enough readings" for one in found.findings):
                found.blame(masked)
        return result.judged(found, settings.check)

    def _held_out(self, whole: Problem) -> np.ndarray:
        instrument, share = self.dataset.instrument, self.settings.holdout
        if share == 0:
            return np.zeros(whole.readings.size, bool)
        rng = np.random.default_rng([self.settings.seed, 2])
        return instrument.held_out(whole, share or instrument.holdout, rng)

    def _corrected(self, fits: Fits, found: Examination) -> Fits:
        """With what the instrument learns of its camera, if held-out readings bear that out."""
        instrument, whole, seed = self.dataset.instrument, fits.whole, self.settings.seed
        if correction := instrument.corrected(whole, fits.first):
            held = instrument.held_out(whole, instrument.holdout, np.random.default_rng(seed))
            problem, finding = correction
            gain = lead(*(mistakes(one, held, seed)[:, held] for one in (problem, whole)))
            if gain > CLEAR_LEAD:
                found.add(finding)
                return Fits(problem, self.solver, seed)
            found.add(_MAY_BE_OFF if gain > 1 else None)
        return fits

    def _of_the_picture(self, result: Result) -> Iterator[Finding | None]:
        data, shape = self.dataset, self.settings.shape or ()
        if data.has_frames:
            frame_shape = data.operator.readings_shape[1:]
            yield data.instrument.arrangement(result.x.reshape(shape), frame_shape)
        elif len(shape) > 1 and not self.settings.order:
            yield pictures.order(result.x, shape, self.solver.has_prior)
        if result.unlit is not None:
            cause = f"{result.unlit.sum():,} of the {result.x.size:,} pixels are never lit"
            value = "the prior's guess" if self.solver.has_prior else "0"
            effect = f"The estimate there is {value}, and the SRER is that of the others."
            yield Finding("unlit", f"{cause}, so they are no unknowns.", effect, "noted")

    def _constant(self, whole: Problem, found: Examination) -> Result:
        found.add(_CONSTANT)
        x: np.ndarray = np.zeros(whole.operator.shape[1], whole.dtype)
        solver = self.solver.delegate(whole.layout).name
        return Result(x=x, solver=solver, status="constant_bits").judged(found, False)


def _tell_anything(whole: Problem, keep: np.ndarray) -> bool:
    return bool(keep.any() and varies(whole.readings[keep]) and whole.levels.any(where=keep))
