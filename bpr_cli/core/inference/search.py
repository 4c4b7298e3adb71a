"""The search for the likelihood's maximum: rough fits from several starts, then annealing."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import sqrt
from typing import Literal

import numpy as np

from bpr_cli.core.inference.likelihood import MOST_FLIP_RATE, Estimate, Likelihood
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.numerics.eigenpairs import top_direction
from bpr_cli.core.numerics.lbfgs import lbfgs
from bpr_cli.core.numerics.threads import FEW_ROWS
from bpr_cli.core.options import Count, NonNegative
from bpr_cli.core.priors import Penalty
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import energy, gaussian, in_field, intensity, srer_db

# Limits that only a wandering search meets.
STAGE_ITERATIONS, MAX_STAGES = 60, 50
# Coarse smoothing leaves few local optima. All starts end at the rough one, so that costs compare.
COARSE_SMOOTHING, ROUGH_SMOOTHING = 0.4, 0.13
# In nats per unknown and step. The posterior's own spread is worth half a nat per unknown.
ROUGH_TOLERANCE = 3e-3
# A stage divides the smoothing by this at most, so that the last fit still lies in the new basin.
COOLING = 3
# A stage is the last if the readings support more than the first share of its smoothing beforehand,
# and more than the second afterwards.
LAST_BEFORE, LAST_AFTER = 0.7, 0.6
# Readings that support a smoothing this many times finer than a fit's own are worth annealing for.
FAR_SHARPER = 10
# Two rough fits that agree this well have found the same optimum.
SAME_FIT_DB = 15
# A wrong optimum cannot get all but this share of the rarer readings right, once there are this
# many of them per unknown.
MOST_WRONG, LEAST_RARER = 0.08, 5
# Least squares on the sizes alone is a start if it explains this share of their power.
LEAST_EXPLAINED = 0.7
# The gain in nats at which flips are believed. Chance gives it in under 1% of problems.
FLIP_EVIDENCE = 3.0


class Search:
    """A `penalty` gives a cost to add at each z, and its gradient."""

    def __init__(self, likelihood: Likelihood, penalty: Penalty | None = None) -> None:
        self.likelihood, self._penalty = likelihood, penalty
        self._problem = likelihood.problem
        self._whitened = likelihood.whitening.whitened

    @cached_property
    def spectral_start(self) -> np.ndarray:
        weights = self.likelihood.spectral_weights()
        if self._whitened.shape[0] > FEW_ROWS:
            weights = weights.astype(np.float32)  # lest they widen single-precision amplitudes
        return top_direction(self._whitened, weights, self._problem.field)

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        z = gaussian(rng, self._whitened.shape[1:], self._problem.field == "complex")
        return z / np.linalg.norm(z)

    def at(self, z: np.ndarray) -> Estimate:
        noise, flip = self.likelihood.known_noise, self._problem.detector.given_flip
        u = self.likelihood.at_sample(self._whitened.forward(z))
        return Estimate(z, u, noise or 0.0, flip or 0.0, COARSE_SMOOTHING)

    def descend(self, start: Estimate, smoothing: float, tolerance: float) -> Iterator[Estimate]:
        """One stage at a fixed smoothing, until two steps gain under `tolerance` nats per unknown.

        The coordinates are z, the noise, and the root of the flip rate, which curves as they do.
        """
        likelihood, B, dtype, u = self.likelihood, self._whitened, start.z.dtype, start.u
        learns_noise = likelihood.known_noise is None
        learns_flips = self._problem.detector.given_flip is None

        def flip_at(w: np.ndarray) -> float:
            return min(w[-1] ** 2, MOST_FLIP_RATE) if learns_flips else start.flip

        def objective(w: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal u
            amplitudes, flip = B.forward(w[:-2].view(dtype)), flip_at(w)
            u = likelihood.at_sample(amplitudes)
            cost, by_u, by_noise, by_flip = likelihood.cost(amplitudes, w[-2], flip, smoothing)
            by_z = in_field(B.adjoint(by_u), self._problem.field)
            if self._penalty:
                extra, slope = self._penalty(w[:-2].view(dtype))
                cost, by_z = cost + extra, by_z + slope
            by_root = 2 * w[-1] * by_flip * (learns_flips and flip < MOST_FLIP_RATE)
            return cost, np.concatenate([by_z.view(float), [by_noise * learns_noise, by_root]])

        # No noise is a stationary point, so an unknown noise restarts away from it.
        noise = max(start.noise, smoothing / 2) if learns_noise else start.noise
        w = np.concatenate([start.z.view(float), [noise, sqrt(start.flip)]])
        yield replace(start, smoothing=smoothing)
        slow = 0
        for point, cost, fall in islice(lbfgs(objective, w, smoothing / 2), STAGE_ITERATIONS):
            yield Estimate(
                point[:-2].view(dtype), u, abs(point[-2]), flip_at(point), smoothing, cost
            )
            slow = slow + 1 if fall < tolerance * likelihood.unknowns else 0
            if slow == 2:
                return

    def anneal(
        self, fit: Estimate, tolerance: float, floor: Callable[[Estimate], float] | None = None
    ) -> Iterator[Estimate]:
        """Lower the smoothing in stages to a floor: by default, what the readings support."""
        floor = floor or self.likelihood.least_smoothing
        for _ in range(MAX_STAGES):
            fit = self.with_likely_flips(fit)
            least = floor(fit)
            smoothing = min(max(least, fit.smoothing / COOLING), fit.smoothing)
            is_last = least > LAST_BEFORE * smoothing
            for fit in self.descend(fit, smoothing, tolerance if is_last else 10 * tolerance):  # noqa: B020
                yield fit
            if is_last and floor(fit) > LAST_AFTER * smoothing:
                return

    def with_likely_flips(self, fit: Estimate) -> Estimate:
        """Allow for flips once the readings call for them. Until then the cost has fewer optima."""
        likelihood = self.likelihood
        if fit.flip or self._problem.detector.given_flip is not None:
            return fit
        size = np.abs(fit.u)
        error = fit.smoothing * likelihood.spread(size)
        score = likelihood.score(likelihood.sample, size, fit.noise, error)
        best, most = fit, score.log_p.sum() + FLIP_EVIDENCE
        scores = {fit.noise: score}
        if likelihood.known_noise is None and fit.noise > error:  # it may be standing in for flips
            scores[fit.noise / 2] = likelihood.score(likelihood.sample, size, fit.noise / 2, error)
        for noise, score in scores.items():
            flip, total = likelihood.likeliest_flip_rate(score)
            if total > most:
                best, most = replace(fit, noise=noise, flip=flip), total
        return best

    def sharpen(self, fit: Estimate) -> Estimate:
        """Anneal a rough fit if the readings may support far more than it holds."""
        has_many_levels = np.ndim(self.likelihood.rows.level)
        if has_many_levels or self.likelihood.least_smoothing(fit) < fit.smoothing / FAR_SHARPER:
            return last(self.anneal(fit, ROUGH_TOLERANCE / 3))
        return fit

    def rough_fit(self, z: np.ndarray) -> Estimate:
        fit = last(self.descend(self.at(z), COARSE_SMOOTHING, ROUGH_TOLERANCE))
        return last(self.descend(fit, ROUGH_SMOOTHING, ROUGH_TOLERANCE))

    def best_rough_fit(self, starts: int, rng: np.random.Generator) -> Estimate:
        """The best of up to `starts` rough fits; finding the best one twice ends the search."""
        best = min(map(self.rough_fit, self._informed_starts()), key=lambda fit: fit.cost)
        if self._beyond_chance(best):
            return replace(best, confirmed=True)
        for _ in range(starts - 1):
            z = self.spectral_start / 2 + self.random_start(rng)
            other = self.rough_fit(z / np.linalg.norm(z))
            same = srer_db(self._problem.layout.nearer_twin(other.z, best.z), best.z) > SAME_FIT_DB
            best = min(best, other, key=lambda fit: fit.cost)
            if same:
                return replace(best, confirmed=True)
        return best

    def _informed_starts(self) -> Iterator[np.ndarray]:
        yield self.spectral_start
        # Rows with a large mean can give every amplitude one phase. Least squares finds that fit,
        # from sizes a tenth to either side of each reading's pivot.
        detector, rows = self._problem.detector, self.likelihood.rows
        pivots = detector.pivot(rows.readings, rows.level)
        sizes = np.where(rows.readings > self._problem.split, 1.1, 0.9) * np.sqrt(pivots)
        z = in_field(self._whitened.adjoint(sizes), self._problem.field) / sizes.size
        if energy(z) > LEAST_EXPLAINED * energy(sizes) / sizes.size:
            # A real start would stay real behind real rows.
            yield z + 0.1j * self.spectral_start if self._problem.layout.hides_conjugate else z

    def _beyond_chance(self, fit: Estimate) -> bool:
        """Whether the fit explains far more readings than a wrong optimum has the freedom to."""
        bright = self.likelihood.sample.readings > self._problem.split
        rarer = min(bright.sum(), (~bright).sum())
        if rarer < LEAST_RARER * self.likelihood.sampled_unknowns:
            return False
        expected = self._problem.detector.expected(intensity(fit.u), self.likelihood.sample.level)
        return bool(np.sum((expected > self._problem.split) != bright) <= MOST_WRONG * rarer)


def last(fits: Iterator[Estimate]) -> Estimate:
    return deque(fits, maxlen=1)[0]


class LikelihoodSolver(Solver):
    """The options of the solvers that ask the detector for its likelihood."""

    needs = "likelihood"

    noise_std: NonNegative | Literal["auto", "known"] = "auto"
    """The noise's standard deviation, in units of intensity. auto estimates it from the readings;
    known, in a simulation only, uses the true value."""
    starts: Count = 6
    """The most starting points to try. Fewer are used once the best fit is clear."""

    def likelihood(self, problem: Problem) -> Likelihood:
        return Likelihood(problem, None if self.noise_std == "auto" else float(self.noise_std))
