"""Recover a signal from given readings, and judge the result."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bpr_cli.core.analysis import trust
from bpr_cli.core.analysis.metrics import consistency
from bpr_cli.core.detectors.base import Detector, threshold_refusal
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.errors import InputError, OptionError, suggest
from bpr_cli.core.inference.solver import Outcome, Solver, run_solver
from bpr_cli.core.numerics.threads import blas_threads_for
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.layout import layout_of
from bpr_cli.core.options import Auto, NonNegative, Options
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.arguments import (
    as_detector,
    as_field,
    as_operator,
    as_reading_vector,
    as_shape,
    as_thresholds,
)
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.solvers import SOLVERS, require_fit
from bpr_cli.core.vectors import SignalField, Values, varies

# Up to this many entries of A, `solve` with the default solver also runs the checks that refit.
MAX_CHECKED_ENTRIES = 2**24


class Settings(Options):
    """The options of a recovery that are not the solver's own."""

    name = "solve"

    noise_std: NonNegative | Auto = "auto"
    check: bool = True
    holdout: Annotated[float, Field(ge=0, le=0.5)] = 0.2
    seed: Annotated[int, Field(ge=0)] = 0


class Recovery:
    """Solves problems that share an operator, and shares the work on it."""

    def __init__(
        self,
        operator: Operator,
        field: SignalField,
        solver: Any,
        options: Mapping[str, Any],
        shape: tuple[int, ...] | None = None,
        detector: Detector = COMPARATOR,
    ) -> None:
        if not (_is_solver_class(solver) or isinstance(solver, str)):
            raise OptionError("solver", "must be a name such as 'auto', or a subclass of Solver.")
        kind = solver if _is_solver_class(solver) else SOLVERS.find(solver)
        known = dict.fromkeys([*kind.model_fields, *Settings.model_fields, "field", "shape"])
        for key in options.keys() - known:
            raise OptionError(key, f"not an option of {kind.name}. {suggest(key, known)}")
        shared = {key: options[key] for key in options if key in Settings.model_fields}
        self.settings = Settings.parse(shared)
        own = {key: options[key] for key in options if key in kind.model_fields}
        self.solver: Solver = kind.parse(own)
        self._operator, self._field = operator, field
        self._shape = shape or operator.shape[1:]
        if prod(self._shape) != operator.shape[1]:
            raise OptionError(
                "shape", f"{shape} does not hold {operator.shape[1]} entries, one per column of A."
            )
        require_fit(self.solver, layout_of(operator, field), detector)
        self._rows = lru_cache(4)(lambda mask: operator.rows(np.frombuffer(mask, bool)))

    def levels(self, thresholds: np.ndarray | None, detector: Detector) -> Values | None:
        """The thresholds or the detector's own levels, once all that is given fits together."""
        detector.require_size(self._operator.shape[0])
        levels = detector.given_level if thresholds is None else thresholds
        if levels is None and self.settings.noise_std not in ("auto", 0):
            raise OptionError("noise_std", "has no scale without a threshold. Give that too.")
        return levels

    def recover(
        self, readings: np.ndarray, thresholds: np.ndarray | None, detector: Detector = COMPARATOR
    ) -> Result:
        """NaN marks a dead reading. If nothing gives the levels, one unknown level is assumed."""
        given, live = self.levels(thresholds, detector), ~np.isnan(readings)
        levels = np.broadcast_to(1.0 if given is None else given, readings.shape)
        whole = Problem(self._operator, readings, levels, self._field, self._shape, detector)
        if varies(readings) and levels.any(where=live):
            # A solver that diverges gets a warning in words, not one per array operation.
            with blas_threads_for(whole.layout), np.errstate(over="ignore", invalid="ignore"):
                result = self._solve_and_judge(whole, live)
        else:
            result = Result(
                x=np.zeros(self._operator.shape[1], whole.dtype),
                solver=self.solver.delegate(whole.layout).name,
                status="constant_bits",
                trusted=False,
                warnings=(
                    "The readings are all the same or all dead, or the threshold is 0, so they say "
                    "nothing of the signal. The estimate is left at zero.",
                ),
            )
        result = replace(result, dead_readings=int((~live).sum()), detector=detector.name)
        return _as_direction(result) if given is None else result

    def _subset(self, whole: Problem, keep: np.ndarray) -> Problem:
        return whole if keep.all() else whole.rows(keep, self._rows(keep.tobytes()))

    def _run(self, problem: Problem) -> Outcome:
        return run_solver(self.solver, problem, np.random.default_rng(self.settings.seed))

    def _solve_and_judge(self, whole: Problem, live: np.ndarray) -> Result:
        problem = self._subset(whole, live)
        outcome = self._run(problem)
        result = Result(
            x=outcome.x,
            solver=outcome.solver,
            status=outcome.status,
            iterations=outcome.iterations,
            seconds=outcome.seconds,
            consistency=consistency(outcome.x, problem),
            predicted_srer_db=outcome.predicted_srer_db,
            noise_std=None if outcome.last.noise_std is None else float(outcome.last.noise_std),
            learnt=dict(outcome.last.learnt),
        )
        if outcome.status == "non_finite":
            return _doubted(result, "The solver broke down. Try another solver.")
        result = _doubted(
            result,
            None if outcome.x.any() else "The solver stayed at zero. Try another solver.",
            trust.accuracy_warning(result.predicted_srer_db),
            None if self.solver.has_prior else trust.count_warning(problem),
        )
        ambiguity = trust.symmetry_warning(problem)
        if self.settings.check:
            result, rival = self._check(result, problem, self._hold_out(whole, live))
            ambiguity = ambiguity or rival
        if ambiguity:
            warnings = (ambiguity, *result.warnings)
            return replace(result, predicted_srer_db=None, trusted=False, warnings=warnings)
        return result

    def _check(
        self, result: Result, problem: Problem, holdout: trust.Holdout | None
    ) -> tuple[Result, str | None]:
        """The result after the costlier checks, and any sign that other signals fit as well."""
        x, has_forecast = result.x, result.predicted_srer_db is not None
        too_few, deficient = trust.count_warning(problem), trust.rank_warning(problem)
        warnings = [
            trust.blind_spot_warning(problem) if self.solver.has_prior else deficient,
            None if has_forecast else trust.conditioning_warning(problem),
        ]
        if holdout:
            warnings.append(holdout.warning())
            result = replace(
                result, holdout_accuracy=holdout.accuracy, holdout_baseline=holdout.baseline
            )
        ambiguity = None
        # Rivals know no prior, so they would all disagree where only the prior settles x.
        if not (self.solver.has_prior and too_few):
            rivals = trust.Rivals(problem, np.random.default_rng([self.settings.seed, 1]))
            agreement = rivals.agreement_db(x)
            result = replace(result, start_agreement_db=agreement)
            misfit = None if has_forecast else rivals.misfit_warning(x)
            warnings.insert(0, misfit)
            if not misfit:
                ambiguity = trust.agreement_warning(agreement)
            if not (ambiguity or too_few):
                ambiguity = trust.contrast_warning(problem, x)
        if holdout and holdout.passes and not (too_few or deficient or result.warnings):
            result = replace(result, trusted=True)
        return _doubted(result, *warnings), ambiguity

    def _hold_out(self, whole: Problem, live: np.ndarray) -> trust.Holdout | None:
        """A second fit, to part of the bits. The estimate itself always uses them all."""
        order = np.random.default_rng([self.settings.seed, 2]).permutation(live.size)
        held = live & (order < round(self.settings.holdout * live.size))
        if not held.any() or not whole.levels[live & ~held].any():
            return None
        fitted = self._subset(whole, live & ~held)
        return trust.Holdout.score(self._run(fitted).x, fitted, self._subset(whole, held))


def _doubted(result: Result, *warnings: str | None) -> Result:
    found = (*result.warnings, *filter(None, warnings))
    return replace(result, trusted=False, warnings=found) if found else result


def _is_solver_class(solver: Any) -> bool:
    return isinstance(solver, type) and issubclass(solver, Solver)


def _as_direction(result: Result) -> Result:
    norm = float(np.linalg.norm(result.x)) or 1.0
    noise_std = result.noise_std and result.noise_std / norm**2
    return replace(result, x=result.x / norm, noise_std=noise_std, scale_known=False)


def solve(
    A: Any,
    y: Any,
    threshold: Any = None,
    solver: str | type[Solver] = "auto",
    noise_std: float | str = "auto",
    field: str | None = None,
    *,
    detector: Detector | str | None = None,
    check: bool | None = None,
    holdout: float = 0.2,
    seed: int = 0,
    shape: tuple[int, ...] | None = None,
    **options: Any,
) -> Result:
    """Recover x from the bits y, where y[i] is +1 if abs(A[i] @ x)**2 exceeds the threshold.

    Args:
        A: An m × n array, a sparse matrix, or a SciPy `LinearOperator` with an adjoint.
        y: m bits as ±1, 0/1 or booleans, or the readings of `detector`. NaN marks a dead reading.
        threshold: A number, or one per measurement. With None only x's direction is recovered.
        solver: A name from `bpr list`, or a subclass of `Solver`.
        noise_std: The standard deviation of the noise on the intensities, or "auto" to estimate
            it. Solvers with no model of the noise ignore it.
        field: "real" or "complex"; by default that of A.
        detector: A `Photon`, a `Quantiser` or a `Comparator`, which is the default. Only the
            last takes a threshold.
        check: Whether to run the trust checks that refit, which takes about four times as long.
            By default they run with the solver "auto", up to 2²⁴ entries of A.
        holdout: The share of the bits that the held-out check predicts.
        seed: Seeds the random starts and the choice of held-out bits.
        shape: The signal's shape if it is an image, for the smooth prior. x stays a vector.
        **options: The solver's own, such as `iterations` or `prior`.

    Raises:
        InputError: A `ValueError` whose message gives the cause and the fix.
    """
    operator, law = as_operator(A), as_detector(detector)
    if threshold is not None and not law.takes_threshold:
        raise OptionError("threshold", f"{threshold_refusal(law)} Leave it out.")
    law.require_complete()
    readings = as_reading_vector(y, operator.shape[0], law)
    if not varies(readings):
        raise InputError(
            "y: the readings are all the same, so they say nothing of the signal. "
            + law.balance_advice
        )
    thresholds = None if threshold is None else as_thresholds(threshold, ~np.isnan(readings))
    if check is None:
        check = str(solver).lower() == "auto" and prod(operator.shape) <= MAX_CHECKED_ENTRIES
    options.update(noise_std=noise_std, check=check, holdout=holdout, seed=seed)
    sides = None if shape is None else as_shape(shape)
    recovery = Recovery(operator, as_field(field, operator), solver, options, sides, law)
    return recovery.recover(readings, thresholds, law)
