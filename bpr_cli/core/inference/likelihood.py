"""The log-likelihood of a problem's readings, in coordinates where all problems look alike."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from math import log1p, pi, sqrt

import numpy as np

from bpr_cli.core.detectors.base import AmplitudeNoise, Score
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.inference.histogram import LEAST_ROWS, Histogram
from bpr_cli.core.numerics.whitening import Whitening, row_gains, whitening_of
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import SAMPLE_SIZE, Values, at_rows, one_if_equal

# Amplitudes are taken to be good to this much, which keeps rounding out of the search.
RESOLUTION = 1e-10
# Keeps the smoothing above zero when all amplitudes are equal.
LEAST_SPREAD = 1e-6
# The final smoothing, as a share of what the readings resolve. Noise too faint for a fit to detect
# is best met with a wider one, so the share is larger when the noise is not known.
FINAL_SMOOTHING_KNOWN_NOISE, FINAL_SMOOTHING = 0.6, 0.9
# Past this, flips would explain any readings away.
MOST_FLIP_RATE = 0.25
# A sample of the rows has its share of the unknowns, and needs this many to judge a fit by.
LEAST_SAMPLED_UNKNOWNS = 200


@dataclass(frozen=True)
class Estimate:
    """A point of the search, in the units of its `Likelihood`."""

    z: np.ndarray
    u: np.ndarray
    """The amplitudes at the likelihood's sample of the rows."""
    noise: float
    flip: float
    smoothing: float
    cost: float = np.inf
    confirmed: bool = False
    """Whether the search saw that no other start would do better."""


@dataclass(frozen=True)
class Rows:
    """Readings with their levels, in the likelihood's units. One may stand for several."""

    readings: np.ndarray
    level: Values
    noise_weight: Values
    counts: np.ndarray | None = None

    def subset(self, keep: np.ndarray | slice) -> "Rows":
        level, weight = (at_rows(values, keep) for values in (self.level, self.noise_weight))
        return Rows(self.readings[keep], level, weight)

    def total(self, values: np.ndarray, at: np.ndarray | slice = slice(None)) -> float:
        return float(np.add.reduce(values) if self.counts is None else values.dot(self.counts[at]))

    def count(self, at: np.ndarray | slice = slice(None)) -> float:
        return self.readings[at].size if self.counts is None else self.counts[at].sum()


class Likelihood:
    """−Σ log p(readingᵢ | |uᵢ|²) with u = Bz, B whitened, in units of the mean intensity.

    The detector's law is smoothed as if each amplitude had an error. Lowering the smoothing anneals
    the search, and at 0 it is the law itself. The error is the smoothing times the spread of the
    |uᵢ|, so that a larger x is no sharper.
    """

    def __init__(self, problem: Problem, noise_std: float | None) -> None:
        self.problem, self.detector = problem, problem.detector
        self.gain = gain = row_gains(problem.operator, problem.field)
        levels = one_if_equal(problem.levels) / gain**2
        self.unit = problem.intensity_model(levels).mean
        self._gaussian_variance = 1 - (pi / 4 if problem.has_complex_amplitudes else 2 / pi)

        noise_weight: Values = 1.0
        self.noise_unit, self.known_noise = 1.0, self.detector.given_noise
        if self.detector.takes_noise:
            typical_gain = float(np.median(gain)) if np.ndim(gain) else float(gain)
            self.noise_unit, noise_weight = self.unit * typical_gain**2, (typical_gain / gain) ** 2
            self.known_noise = None if noise_std is None else noise_std / self.noise_unit
        self._set_rows(Rows(problem.readings, levels / self.unit, noise_weight))

    def _set_rows(self, rows: Rows) -> None:
        """The cost takes every row. Whatever only steers the search takes a sample of many."""
        m = rows.readings.size
        wanted = max(SAMPLE_SIZE, m * LEAST_SAMPLED_UNKNOWNS // self.problem.layout.unknowns)
        self.sampled: np.ndarray | slice = slice(None)
        if m > 2 * wanted:
            self.sampled = np.sort(np.random.default_rng(0).integers(0, m, wanted))
        self.rows, self.sample = rows, rows.subset(self.sampled)
        vars(self).pop("_histogram", None)

    @cached_property
    def whitening(self) -> Whitening:
        return whitening_of(self.problem.operator, self.problem.field)

    @cached_property
    def unknowns(self) -> int:
        """The real numbers that A measures."""
        return self.whitening.whitened.shape[1] * (2 if self.problem.field == "complex" else 1)

    @property
    def sampled_unknowns(self) -> int:
        return round(self.unknowns * self.sample.count() / self.rows.count())

    def restricted(self, whitening: Whitening, keep: np.ndarray | None = None) -> "Likelihood":
        """In the same units, but in other coordinates, and of the rows that a mask keeps."""
        other = copy(self)
        other.whitening, other.unknowns = whitening, self.unknowns
        if keep is not None:
            other.whitening = replace(whitening, whitened=whitening.whitened.rows(keep))
            other._set_rows(self.rows.subset(keep))
        return other

    @cached_property
    def _histogram(self) -> Histogram | None:
        """With one level and noise, a row's cost depends on its reading and its size alone."""
        rows, outcomes = self.rows, self.detector.outcomes
        are_alike = outcomes.size and not (np.ndim(rows.level) or np.ndim(rows.noise_weight))
        if rows.readings.size < LEAST_ROWS or not are_alike:
            return None
        return Histogram(self.detector.outcome_numbers(rows.readings), outcomes.size, self.unknowns)

    def signal(self, fit: Estimate) -> np.ndarray:
        return self.whitening.signal(fit.z) * sqrt(self.unit)

    def at_sample(self, u: np.ndarray) -> np.ndarray:
        return u[self.sampled].astype(np.promote_types(u.dtype, float))

    def found(self, noise: float, flip: float) -> dict:
        """What an `Iterate` says of the detector."""
        noise_std = noise * self.noise_unit if self.detector.takes_noise else None
        return {"noise_std": noise_std, "learnt": self.detector.learnt(float(noise), float(flip))}

    def spectral_weights(self) -> np.ndarray:
        """Each reading less its mean, over m. The centring admits any levels."""
        law, readings = IntensityModel(self.problem.has_complex_amplitudes), self.rows.readings
        return np.divide(self.detector.contrast(readings, self.rows.level, law), readings.size)

    def spread(self, size: np.ndarray, rows: Rows | None = None) -> float:
        """The standard deviation of the sizes |uᵢ|, over that of unit Gaussian amplitudes."""
        rows = rows or self.sample
        m = rows.count()
        variance = rows.total((size - rows.total(size) / m) ** 2) / m
        return sqrt(variance / self._gaussian_variance + LEAST_SPREAD**2)

    def score(self, rows: Rows, size: np.ndarray, noise: float, error: float) -> Score:
        """The detector's law before flips, at amplitudes of these sizes and with this error."""
        added = AmplitudeNoise(error, self.problem.has_complex_amplitudes)
        noises = noise * rows.noise_weight
        return self.detector.log_likelihood(rows.readings, size * size, rows.level, noises, added)

    def cost(
        self, u: np.ndarray, noise: float, flip: float, smoothing: float
    ) -> tuple[float, np.ndarray, float, float]:
        """The cost, and its derivatives in u, the noise and, unless it is 0, the flip rate.

        The derivative in u takes the place of u.
        """
        histogram = self._histogram
        cells = histogram and histogram.count(u, smoothing * self.spread(np.abs(u[self.sampled])))
        if histogram and cells:
            outcome, size, counts = cells
            rows = replace(self.rows, readings=self.detector.outcomes[outcome], counts=counts)
            cost, factor, by_noise, by_flip = self._cost(rows, size, noise, flip, smoothing)
            histogram.multiply(u, factor)
        else:
            size = np.abs(u).astype(float, copy=False)
            cost, factor, by_noise, by_flip = self._cost(self.rows, size, noise, flip, smoothing)
            u *= factor
        return cost, u, by_noise, by_flip

    def _cost(
        self, rows: Rows, size: np.ndarray, noise: float, flip: float, smoothing: float
    ) -> tuple[float, np.ndarray, float, float]:
        """As `cost`, with the derivative in u as a factor on u."""
        spread, m = self.spread(size, rows), rows.count()
        score = self.score(rows, size, noise, smoothing * spread)
        at, log_p, by_intensity, by_noise, by_smoothing = score
        total, by_flip = rows.total(log_p, at), 0.0
        if flip:
            total, by_flip, genuine = self._with_flips(rows, score, flip)
            by_intensity, by_noise, by_smoothing = genuine * np.array(score[2:])

        # All of u moves the spread, and so the error.
        by_size = -rows.total(by_smoothing, at) / (spread**2 * self._gaussian_variance * m)
        factor = by_size - (by_size * rows.total(size) / m) / np.maximum(size, 1e-30)
        factor[at] -= 2 * by_intensity
        if isinstance(rows.noise_weight, np.ndarray):
            by_noise = by_noise * rows.noise_weight[at] ** 2
        return -total, factor, -2 * noise * rows.total(by_noise, at), -by_flip

    def _with_flips(self, rows: Rows, score: Score, flip: float) -> tuple[float, float, np.ndarray]:
        """The log-likelihood, its slope in the flip rate, and each reading's chance to be real."""
        floor, keep = self.detector.with_flips(flip)
        certain, p = rows.count() - rows.count(score.rows), np.exp(score.log_p)
        mixed = floor + keep * p
        total = rows.total(np.log(mixed), score.rows) + certain * log1p(-flip)
        slope = rows.total((mixed - p) / mixed, score.rows) / flip - certain / (1 - flip)
        return total, slope, keep * p / mixed

    def likeliest_flip_rate(self, score: Score) -> tuple[float, float]:
        """That rate in the sample, within a factor of two, and its log-likelihood."""
        best, most, flip = 0.0, score.log_p.sum(), 1 / self.sample.count()
        # The log-likelihood is concave in the rate, so the first fall ends the search.
        while flip < MOST_FLIP_RATE:
            total = self._with_flips(self.sample, score, flip)[0]
            if total <= most:
                break
            best, most, flip = flip, total, 4 * flip
        return best, most

    def least_smoothing(self, fit: Estimate) -> float:
        """The smoothing that the readings support."""
        size, sample = np.abs(fit.u), self.sample
        spread = self.spread(size)
        reach = self.detector.resolution(
            sample.readings, size, sample.level, self.sampled_unknowns, fit.smoothing * spread
        )
        share = FINAL_SMOOTHING if self.known_noise is None else FINAL_SMOOTHING_KNOWN_NOISE
        return max(share * reach, RESOLUTION) / spread
