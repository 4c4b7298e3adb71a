"""The likelihood's maximum under a penalty, whose weight held-out readings choose."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from bpr_cli.core.inference.likelihood import Estimate, Likelihood
from bpr_cli.core.inference.search import Search, last
from bpr_cli.core.numerics.whitening import unmixed
from bpr_cli.core.priors import Penalty
from bpr_cli.core.vectors import energy

HELD_SHARE = 0.1
# The first weight, over the error that the readings alone would leave. It errs on the heavy side,
# where the fit has fewer optima.
FIRST_WEIGHT = 0.3
# The share of that weight at which the penalty hardly acts.
LIGHT_WEIGHT = 0.01
# Near its best, a weight that is off by this factor costs a few tenths of a decibel.
WEIGHT_STEP = 2.0
# A fit is sharpest with a smoothing of this share of its error on held-out readings.
SMOOTHING_SHARE = 0.6
# A few held-out readings may all be right by luck, so the smoothing stays within this factor of
# what the readings alone support.
MOST_GAIN = 30
# The errors that are tried on the held-out readings, over the fit's own smoothing.
TRIED_ERRORS = 1.4 ** np.arange(-2, 6)
# A limit that only a wandering search meets.
MAX_WEIGHTS = 10
# In nats per unknown and step.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class _Trial:
    fit: Estimate
    weight: float
    held_cost: float


class PenalisedSearch:
    """Minimises the likelihood's cost + penalty(weight·x), with x at unit mean square.

    It works on the signal's own entries: whitening would hide what A does not measure, which a
    penalty can fill in, and would make the penalty badly conditioned.
    """

    def __init__(
        self, likelihood: Likelihood, penalty: Penalty, starts: int, rng: np.random.Generator
    ) -> None:
        problem, self._penalty, self._starts = likelihood.problem, penalty, starts
        held = problem.held_out(HELD_SHARE, rng)
        plain = unmixed(problem.operator, likelihood.gain)
        self.likelihood = likelihood.restricted(plain)
        self._fitted = likelihood.restricted(plain, ~held)
        self._held = likelihood.restricted(plain, held)
        whitened = likelihood.restricted(likelihood.whitening, ~held)
        self._rough = Search(whitened).best_rough_fit(1, rng)
        self._rough_z = likelihood.whitening.signal(self._rough.z) / plain.whitener

    def fits(self) -> Iterator[Estimate]:
        """The steps of the fit to all the readings, at the chosen weight."""
        best = self._best_trial()
        search = self._search(self.likelihood, best.weight)
        start = replace(best.fit, u=search.at(best.fit.z).u)
        return search.descend(start, start.smoothing, TOLERANCE)

    def _search(self, likelihood: Likelihood, weight: float) -> Search:
        shape = likelihood.problem.signal_shape

        def weighted(z: np.ndarray) -> tuple[float, np.ndarray]:
            scale = weight * sqrt(z.size)
            cost, gradient = self._penalty(scale * z.reshape(shape))
            return cost, scale * gradient.ravel()

        return Search(likelihood, weighted)

    def _best_trial(self) -> _Trial:
        """Climb in whichever direction predicts the held-out readings better."""
        fitted, rough = self._fitted, self._rough
        weight = FIRST_WEIGHT / (fitted.least_smoothing(rough) * fitted.spread(np.abs(rough.u)))
        search = self._search(fitted, weight)
        # With few readings the rough fit may be noise, where a uniform image is a fair start.
        uniform = np.ones_like(self._rough_z)
        size = sqrt(energy(search.at(uniform).u) / rough.u.size)
        starts = [self._rough_z, *([uniform / size] if size > 1e-3 else [])][: self._starts]
        best = self._trial(min(map(search.rough_fit, starts), key=self._judge), weight)
        # A signal that is nothing like the prior is lost at the first weight.
        unpenalised = replace(rough, z=self._rough_z)
        if self._judge(unpenalised)[0] < best.held_cost:
            light = self._trial(unpenalised, weight * LIGHT_WEIGHT)
            best = min(best, light, key=lambda trial: trial.held_cost)
        first = best
        for factor in (1 / WEIGHT_STEP, WEIGHT_STEP):
            for _ in range(MAX_WEIGHTS):
                trial = self._trial(best.fit, best.weight * factor)
                if not trial.held_cost < best.held_cost:
                    break
                best = trial
            if best is not first:
                break
        return best

    def _trial(self, fit: Estimate, weight: float) -> _Trial:
        """Fit at one weight, with the smoothing following the error on the held-out readings."""

        def floor(fit: Estimate) -> float:
            alone = self._fitted.least_smoothing(fit)
            return max(min(SMOOTHING_SHARE * self._judge(fit)[1], alone), alone / MOST_GAIN)

        fit = last(self._search(self._fitted, weight).anneal(fit, TOLERANCE, floor))
        return _Trial(fit, weight, self._judge(fit)[0])

    def _judge(self, fit: Estimate) -> tuple[float, float]:
        """The least cost of the held-out readings, and the smoothing at which they have it."""
        held = self._held
        u = held.whitening.whitened.forward(fit.z)
        flip = max(fit.flip, 1 / (1 + 4 * u.size))  # one stray reading must not decide
        tried = fit.smoothing * TRIED_ERRORS
        return min((held.cost(u.copy(), fit.noise, flip, each)[0], each) for each in tried)
