"""The check that a fit to some of the readings predicts the others."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from bpr_cli.core.findings import Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import ROUGH_TOLERANCE, Search, last
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import intensity

HELD_SHARE = 0.2
# The share of a guess's mistakes that a real fit avoids, at the least.
LEAST_SKILL = 0.25
# Held-out bits decide nothing unless guessing gets this many of them wrong.
LEAST_MISTAKES = 3


@dataclass(frozen=True)
class Holdout:
    count: int
    accuracy: float
    baseline: float
    """The accuracy of the best guess that ignores the sensing matrix."""
    ceiling: float = 1.0
    """The accuracy that the detector's own randomness would leave a perfect fit."""

    @classmethod
    def score(cls, x: np.ndarray, problem: Problem, rows: np.ndarray) -> "Holdout":
        """A reading counts as predicted if it is on the right side of the median one."""
        held, detector, split = problem.rows(rows), problem.detector, problem.split
        above = held.readings > split
        usual = detector.mean_reading(problem.intensity_model(), held.levels)
        by_level = np.mean((usual > split) == above)
        baseline = max(above.mean(), 1 - above.mean(), by_level)
        seen = intensity(held.operator.forward(x))
        ideal = replace(held, bits=detector.draw(seen, held.levels, np.random.default_rng(0)))
        accuracy, ceiling = (problem.sides_matched(x, split) for problem in (held, ideal))
        return cls(above.size, accuracy, float(baseline), ceiling)

    def _luck(self, accuracy: float) -> float:
        return 2 * sqrt(accuracy * (1 - accuracy) / self.count)

    @property
    def _needed_lead(self) -> float:
        return LEAST_SKILL * (self.ceiling - self.baseline)

    @property
    def passes(self) -> bool:
        """Whether the fit beats guessing by a clear share, and by more than luck would."""
        return self.accuracy - self.baseline > max(self._needed_lead, self._luck(self.baseline))

    def finding(self) -> Finding | None:
        has_skill = self.accuracy + self._luck(self.ceiling) - self.baseline > self._needed_lead
        if has_skill or round((self.ceiling - self.baseline) * self.count) < LEAST_MISTAKES:
            return None
        return Finding(
            "held-out readings",
            f"Of {self.count} held-out bits, {self.accuracy:.1%} were predicted right: little or "
            f"no better than guessing, which gets {self.baseline:.1%}.",
            "The bits may be too few or too noisy, or may not belong to this matrix in this order.",
        )


def quick_fit(
    likelihood: Likelihood, keep: np.ndarray | None, starts: int = 1, seed: int = 0
) -> Iterate:
    """A rough maximum of the likelihood of the rows that a mask keeps."""
    search = Search(likelihood.restricted(likelihood.whitening, keep))
    rough = search.best_rough_fit(starts, np.random.default_rng(seed))
    fit = last(search.anneal(rough, ROUGH_TOLERANCE))
    return Iterate(search.likelihood.signal(fit), **likelihood.found(fit.noise, fit.flip))
