"""The checks on an estimate, in their order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bpr_cli.core.checks import evidence
from bpr_cli.core.checks.holdout import Holdout, quick_fit
from bpr_cli.core.checks.misreadings import Misreading, likeliest
from bpr_cli.core.checks.rivals import Rivals
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import LikelihoodSolver
from bpr_cli.core.inference.solver import Outcome, Solver
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import varies

# With this many readings per unknown, and this share of them explained, a quick maximum of the
# likelihood predicts held-out ones as well as `ml` and `bayes` do, in a third of the time.
AMPLE, CLEAR = 12, 0.75
# An estimate that leaves a smaller share of the readings wrong leaves nothing else to explain.
UNEXPLAINED = 0.005
# Chance moves a forecast by this much.
SLIGHT_DB = 2.0

_AT_ZERO = Finding("solver", "The solver stayed at zero.", "Try another solver.")
_CONJUGATE = Finding(
    "conjugate",
    "Real patterns give a complex signal and its conjugate the same readings, so the estimate may "
    "be either.",
    outcome="noted",
)
_RESTS_ON_PRIOR = Finding(
    "enough readings",
    "The prior stands in for missing readings, so other signals may fit both as well.",
    outcome="undecided",
)
_COULD_BE_LUCK = Finding(
    "held-out readings", "Too few readings were held out to rule out luck.", outcome="undecided"
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solver's outcome, and what the checks need to test it."""

    problem: Problem
    """Of the readings that were fitted, and of the entries that were sought."""
    whole: Problem
    """Of all, with NaN for the readings that were left out."""
    solver: Solver
    outcome: Outcome
    held: np.ndarray | None
    """The rows to hold out. None if the checks that fit again are not wanted."""
    refit: Callable[[np.ndarray], np.ndarray]
    """The solver's estimate from the rows that a mask keeps."""
    stuck: np.ndarray
    """Which of all the readings were set aside."""
    seed: int


def examine(attempt: Attempt, misreadings: Iterable[Misreading]) -> Examination:
    examiner = _Examiner(attempt)
    found = examiner.examine()
    if cause := examiner.misreading(misreadings):
        found.blame(cause)
    return found


class _Examiner:
    def __init__(self, attempt: Attempt) -> None:
        problem, outcome = attempt.problem, attempt.outcome
        self._problem = replace(problem, detector=problem.detector.knowing(outcome.last.learnt))
        self._attempt, self._solver, self._x = attempt, attempt.solver, outcome.x
        self._forecast = outcome.predicted_srer_db
        self._found = Examination()
        self._holdout: Holdout | None = None

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._problem, None)

    def examine(self) -> Examination:
        problem, x, found, held = self._problem, self._x, self._found, self._attempt.held
        seen = problem.intensities(x)
        found.facts["consistency"] = problem.share_reproduced(seen)
        self._unexplained = problem.wrong_sides(seen, problem.split).mean()
        del seen
        too_few = evidence.count(problem)
        found.add(
            None if x.any() else _AT_ZERO,
            evidence.accuracy(self._forecast),
            None if self._solver.has_prior else too_few,
            _CONJUGATE if problem.layout.hides_conjugate else None,
        )
        ambiguity = evidence.symmetry(problem)
        if held is not None:
            rival = self._fit_again(held, too_few)
            ambiguity = ambiguity or rival
        if ambiguity:
            found.findings.insert(0, ambiguity)
            found.facts["predicted_srer_db"] = None
        elif held is not None and not found.has_failed and evidence.takes_few_values(problem, x):
            found.facts["predicted_srer_db"], finding = evidence.few_values(self._forecast)
            found.add(finding)
        elif self._forecast is not None:
            self._allow_for_uneven_noise(self._forecast)
        return found

    def _allow_for_uneven_noise(self, forecast: float) -> None:
        noise = self._attempt.outcome.last.noise_std or 0.0
        if (loss := evidence.forecast_loss_db(self._problem, self._x, noise)) < SLIGHT_DB:
            return
        self._found.facts["predicted_srer_db"] = lowered = forecast - loss
        cause = (
            "The bright readings stray further from the fit than the detector's law allows, so the "
            f"predicted SRER is lowered by {loss:.1f} dB."
        )
        fix = "A gain that drifts, or an error in A, does this."
        self._found.add(Finding("scatter", cause, fix, "noted"))
        self._found.add(None if self._found.has_failed else evidence.accuracy(lowered))

    def misreading(self, misreadings: Iterable[Misreading]) -> Finding | None:
        """They are worth a try if a check has failed, or the estimate leaves readings wrong."""
        attempt, has_failed = self._attempt, self._found.has_failed
        if any(
            (one.check, one.outcome) == ("enough readings", "failed")
            for one in self._found.findings
        ):
            return None
        if not (self._holdout and (has_failed or self._unexplained > UNEXPLAINED)):
            return None
        held = np.zeros(attempt.whole.readings.size, bool)
        held[~np.isnan(attempt.whole.readings)] = attempt.held
        tried = (one for one in misreadings if has_failed or one.may_pass)
        return likeliest(tried, attempt.whole, held, attempt.seed)

    def _fit_again(self, held: np.ndarray, too_few: Finding | None) -> Finding | None:
        """The costlier checks. It returns any sign that other signals fit as well."""
        problem, x, found = self._problem, self._x, self._found
        has_prior, has_forecast = self._solver.has_prior, self._forecast is not None
        deficient = evidence.rank(problem)
        found.add(
            evidence.blind_spot(problem) if has_prior else deficient,
            None if has_forecast else evidence.conditioning(problem),
            evidence.scatter(problem, x) if isinstance(self._solver, LikelihoodSolver) else None,
        )
        self._holdout = holdout = self._hold_out(held)
        if holdout:
            found.add(holdout.finding())
            found.facts.update(holdout_accuracy=holdout.accuracy, holdout_baseline=holdout.baseline)
        if too_few or deficient:
            found.add(_RESTS_ON_PRIOR if has_prior else None)
        elif not (holdout and holdout.passes):
            found.add(_COULD_BE_LUCK)
        # Rivals know no prior, so they would all disagree where only the prior settles x.
        if has_prior and too_few:
            return None
        rng = np.random.default_rng([self._attempt.seed, 1])
        rivals = Rivals(self._likelihood, x, rng)
        found.facts["start_agreement_db"] = agreement = rivals.agreement_db()
        ambiguity = None
        if misfit := None if has_forecast else rivals.misfit():
            found.findings.insert(0, misfit)
        else:
            ambiguity = evidence.agreement(agreement)
        return ambiguity or (None if too_few else evidence.contrast(problem, x))

    def _hold_out(self, held: np.ndarray) -> Holdout | None:
        """A second fit, to part of the readings. The estimate itself always uses them all."""
        problem, solver = self._problem, self._solver
        if not (held.any() and varies(problem.readings[~held])) or not problem.levels[~held].any():
            return None
        is_ample = problem.readings.size >= AMPLE * problem.layout.unknowns
        is_clear = self._unexplained <= 1 - CLEAR
        is_plain = isinstance(solver, LikelihoodSolver) and not solver.has_prior
        if is_plain and (is_ample or not is_clear):
            starts = getattr(solver, "starts", 1)
            x = quick_fit(self._likelihood, ~held, starts, self._attempt.seed).x
            holdout = Holdout.score(x, problem, held)
            # The solver's own fit is slow on nonsense, and decides only what this leaves open.
            if holdout.passes if is_clear else holdout.finding():
                return holdout
        return Holdout.score(self._attempt.refit(~held), problem, held)
