"""From a solver's result to a verdict on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from bpr_cli.core.analysis import trust
from bpr_cli.core.analysis.faults import inversion_warning
from bpr_cli.core.analysis.holdout import Holdout
from bpr_cli.core.analysis.rivals import Rivals
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import ROUGH_TOLERANCE, LikelihoodSolver, Search, last
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.result import Result

# With this many readings per unknown, and this share of them explained, a quick maximum of the
# likelihood predicts held-out ones as well as `ml` and `bayes` do, in a third of the time.
AMPLE, CLEAR = 12, 0.75


class Checks:
    """`refit(keep)` is the solver's estimate from the rows that a mask keeps."""

    def __init__(
        self, problem: Problem, solver: Solver, seed: int, refit: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._problem, self._solver, self._seed, self._refit = problem, solver, seed, refit

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._problem, None)

    def judge(self, result: Result, held: np.ndarray | None) -> Result:
        """With a mask of the rows to hold out, also run the checks that fit again."""
        problem = self._problem
        if result.status == "non_finite":
            return _doubted(result, "The solver broke down. Try another solver.")
        result = _doubted(
            result,
            None if result.x.any() else "The solver stayed at zero. Try another solver.",
            trust.accuracy_warning(result.predicted_srer_db),
            None if self._solver.has_prior else trust.count_warning(problem),
        )
        ambiguity = trust.symmetry_warning(problem)
        if held is not None:
            result, rival = self._refitting(result, held)
            ambiguity = ambiguity or rival
        if ambiguity:
            warnings = (ambiguity, *result.warnings)
            return replace(result, predicted_srer_db=None, trusted=False, warnings=warnings)
        if held is None or result.warnings or not trust.takes_few_values(problem, result.x):
            return result
        forecast, finding, is_tolerable = trust.few_values_finding(result.predicted_srer_db)
        result = replace(result, predicted_srer_db=forecast)
        if is_tolerable:
            return replace(result, notices=(*result.notices, finding))
        return _doubted(result, finding)

    def _refitting(self, result: Result, held: np.ndarray) -> tuple[Result, str | None]:
        """The result after the costlier checks, and any sign that other signals fit as well."""
        problem, has_prior = self._problem, self._solver.has_prior
        x, has_forecast = result.x, result.predicted_srer_db is not None
        knows_the_law = isinstance(self._solver, LikelihoodSolver)
        too_few, deficient = trust.count_warning(problem), trust.rank_warning(problem)
        warnings = [
            trust.blind_spot_warning(problem) if has_prior else deficient,
            None if has_forecast else trust.conditioning_warning(problem),
            trust.scatter_warning(problem, x) if knows_the_law else None,
        ]
        if holdout := self._hold_out(held, x):
            warnings.append(holdout.warning())
            result = replace(
                result, holdout_accuracy=holdout.accuracy, holdout_baseline=holdout.baseline
            )
        ambiguity = None
        # Rivals know no prior, so they would all disagree where only the prior settles x.
        if not (has_prior and too_few):
            rng = np.random.default_rng([self._seed, 1])
            rivals = Rivals(self._likelihood, x, rng)
            # Whatever else fails then has this one cause.
            if inverted := inversion_warning(problem, rivals.best.cost, rng):
                return replace(
                    result, predicted_srer_db=None, trusted=False, warnings=(inverted,)
                ), None
            result = replace(result, start_agreement_db=(agreement := rivals.agreement_db()))
            misfit = None if has_forecast else rivals.misfit_warning()
            warnings.insert(0, misfit)
            if not misfit:
                ambiguity = trust.agreement_warning(agreement)
            if not (ambiguity or too_few):
                ambiguity = trust.contrast_warning(problem, x)
        if holdout and holdout.passes and not (too_few or deficient or result.warnings):
            result = replace(result, trusted=True)
        return _doubted(result, *warnings), ambiguity

    def _hold_out(self, held: np.ndarray, x: np.ndarray) -> Holdout | None:
        """A second fit, to part of the readings. The estimate itself always uses them all."""
        problem, solver = self._problem, self._solver
        if not held.any() or not problem.levels[~held].any():
            return None
        is_ample = problem.readings.size >= AMPLE * problem.layout.unknowns
        is_clear = is_ample and problem.sides_matched(x, problem.split) >= CLEAR
        if is_clear and isinstance(solver, LikelihoodSolver) and not solver.has_prior:
            search = Search(self._likelihood.restricted(self._likelihood.whitening, ~held))
            rough = search.best_rough_fit(solver.starts, np.random.default_rng(self._seed))
            fit = last(search.anneal(rough, ROUGH_TOLERANCE))
            if (holdout := Holdout.score(search.likelihood.signal(fit), problem, held)).passes:
                return holdout
        return Holdout.score(self._refit(~held), problem, held)


def _doubted(result: Result, *warnings: str | None) -> Result:
    found = (*result.warnings, *filter(None, warnings))
    return replace(result, trusted=False, warnings=found) if found else result
