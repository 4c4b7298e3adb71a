"""The checks on an estimate, in their order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bpr_cli.core.checks import evidence
from bpr_cli.core.checks.faults import inversion
from bpr_cli.core.checks.holdout import Holdout
from bpr_cli.core.checks.rivals import Rivals
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import ROUGH_TOLERANCE, LikelihoodSolver, Search, last
from bpr_cli.core.inference.solver import Outcome, Solver
from bpr_cli.core.problem import Problem

# With this many readings per unknown, and this share of them explained, a quick maximum of the
# likelihood predicts held-out ones as well as `ml` and `bayes` do, in a third of the time.
AMPLE, CLEAR = 12, 0.75


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solver's outcome, and what the checks need to test it."""

    problem: Problem
    """Of the readings that were fitted."""
    solver: Solver
    outcome: Outcome
    held: np.ndarray | None
    """The rows to hold out. None if the checks that fit again are not wanted."""
    refit: Callable[[np.ndarray], np.ndarray]
    """The solver's estimate from the rows that a mask keeps."""
    stuck: np.ndarray
    """Which of all the readings were set aside."""
    seed: int


def examine(attempt: Attempt) -> Examination:
    return _Examiner(attempt).examine()


class _Examiner:
    def __init__(self, attempt: Attempt) -> None:
        problem, outcome = attempt.problem, attempt.outcome
        self._problem = replace(problem, detector=problem.detector.knowing(outcome.last.learnt))
        self._attempt, self._solver, self._x = attempt, attempt.solver, outcome.x
        self._forecast = outcome.predicted_srer_db
        self._found = Examination()

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._problem, None)

    def examine(self) -> Examination:
        problem, x, found, held = self._problem, self._x, self._found, self._attempt.held
        found.facts["consistency"] = problem.share_reproduced(problem.intensities(x))
        too_few = evidence.count(problem)
        found.add(
            None if x.any() else Finding("solver", "The solver stayed at zero.", _OTHER_SOLVER),
            evidence.accuracy(self._forecast),
            None if self._solver.has_prior else too_few,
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
        return found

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
        if holdout := self._hold_out(held):
            found.add(holdout.finding())
            found.facts.update(holdout_accuracy=holdout.accuracy, holdout_baseline=holdout.baseline)
        if not (holdout and holdout.passes) or too_few or deficient:
            found.add(Finding("evidence", "", outcome="undecided"))
        # Rivals know no prior, so they would all disagree where only the prior settles x.
        if has_prior and too_few:
            return None
        rng = np.random.default_rng([self._attempt.seed, 1])
        rivals = Rivals(self._likelihood, x, rng)
        if inverted := inversion(problem, rivals.best.cost, rng):
            found.findings.clear()  # whatever else failed has this one cause
            return inverted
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
        if not held.any() or not problem.levels[~held].any():
            return None
        is_ample = problem.readings.size >= AMPLE * problem.layout.unknowns
        is_clear = is_ample and problem.sides_matched(self._x, problem.split) >= CLEAR
        if is_clear and isinstance(solver, LikelihoodSolver) and not solver.has_prior:
            search = Search(self._likelihood.restricted(self._likelihood.whitening, ~held))
            rough = search.best_rough_fit(solver.starts, np.random.default_rng(self._attempt.seed))
            fit = last(search.anneal(rough, ROUGH_TOLERANCE))
            if (holdout := Holdout.score(search.likelihood.signal(fit), problem, held)).passes:
                return holdout
        return Holdout.score(self._attempt.refit(~held), problem, held)


_OTHER_SOLVER = "Try another solver."
