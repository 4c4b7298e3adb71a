"""Recover a signal from given readings, and judge the result."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field

from bpr_cli.core.analysis.faults import runs_notice, stuck_runs, suspect_runs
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
from bpr_cli.core.recovery.checks import Checks
from bpr_cli.core.recovery.result import Result, result_of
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
    invert: bool = False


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
        kind = _solver_class(solver)
        known = dict.fromkeys([*kind.model_fields, *Settings.model_fields, "field", "shape"])
        for key in options.keys() - known:
            raise OptionError(key, f"not an option of {kind.name}. {suggest(key, known)}")
        shared = {key: options[key] for key in options if key in Settings.model_fields}
        if "invert" in kind.model_fields:  # a plugin that is older than this setting keeps its own
            shared.pop("invert", None)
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
        readings = detector.inverted(readings) if self.settings.invert else readings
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

    def _solve_and_judge(self, whole: Problem, live: np.ndarray) -> Result:
        problem, result, seen = self._solve(whole, live)
        suspects = suspect_runs(problem, problem.wrong_sides(seen, problem.split))
        del seen
        if suspects.size and (rest := self._without(whole, live, suspects)) is not None:
            seen = problem.intensities(self._run(self._subset(whole, rest)).x)
            # A fit gets about one reading per two unknowns right only by having seen it.
            wrong, hidden = problem.wrong_sides(seen, problem.split), problem.layout.unknowns // 2
            if (runs := stuck_runs(suspects, wrong, hidden)).size:
                places = np.flatnonzero(live)[runs - [0, 1]]
                notice = runs_notice(places, whole.readings[places[:, 0]])
                live = cast(np.ndarray, self._without(whole, live, runs))
                problem, result, _ = self._solve(whole, live)
                result = replace(result, set_aside=int(np.diff(runs).sum()), notices=(notice,))

        def refit(keep: np.ndarray) -> np.ndarray:
            kept = live.copy()
            kept[live] = keep
            return self._run(self._subset(whole, kept)).x

        settings, held = self.settings, None
        if settings.check:
            order = np.random.default_rng([settings.seed, 2]).permutation(live.size)
            held = (order < round(settings.holdout * live.size))[live]
        return Checks(problem, self.solver, settings.seed, refit).judge(result, held)

    def _without(self, whole: Problem, live: np.ndarray, runs: np.ndarray) -> np.ndarray | None:
        """The live rows apart from some runs of them; None if those would tell nothing."""
        rest = live.copy()
        for first, final in np.flatnonzero(live)[runs - [0, 1]]:
            rest[first : final + 1] = False
        return rest if varies(whole.readings[rest]) and whole.levels[rest].any() else None

    def _solve(self, whole: Problem, keep: np.ndarray) -> tuple[Problem, Result, np.ndarray]:
        """The problem of some of the rows, its result, and the intensities that this gives."""
        problem = self._subset(whole, keep)
        result = result_of(self._run(problem), Result)
        problem = replace(problem, detector=problem.detector.knowing(result.learnt))
        seen = problem.intensities(result.x)
        return problem, replace(result, consistency=problem.share_reproduced(seen)), seen

    def _subset(self, whole: Problem, keep: np.ndarray) -> Problem:
        return whole if keep.all() else whole.rows(keep, self._rows(keep.tobytes()))

    def _run(self, problem: Problem) -> Outcome:
        return run_solver(self.solver, problem, np.random.default_rng(self.settings.seed))


def _solver_class(solver: Any) -> type[Solver]:
    if isinstance(solver, type) and issubclass(solver, Solver):
        return solver
    if not isinstance(solver, str):
        raise OptionError("solver", "must be a name such as 'auto', or a subclass of Solver.")
    return SOLVERS.find(solver)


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
        check: Whether to run the trust checks that refit, which takes about twice as long.
            By default they run with the solver "auto", up to 2²⁴ entries of A.
        holdout: The share of the bits that the held-out check predicts.
        seed: Seeds the random starts and the choice of held-out bits.
        shape: The signal's shape if it is an image, for the smooth prior. x stays a vector.
        **options: The solver's own, such as `iterations` or `prior`. Also `invert=True`,
            for a detector whose lowest reading is the brightest.

    Raises:
        InputError: A `ValueError` whose message gives the cause and the fix.
    """
    if detector is not None and "detector" in _solver_class(solver).model_fields:
        options["detector"], detector = detector, None  # a plugin's own option of that name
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
