"""What the detectors share that report between which edges a noisy intensity lies."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtr

from bpr_cli.core.detectors.base import UNSMOOTHED, AmplitudeNoise, Score
from bpr_cli.core.detectors.discrete import DiscreteDetector
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.detectors.quadrature import REACH, Window
from bpr_cli.core.vectors import Values, at_rows

# A reading this many widths inside its edges adds under 1e-9 to the log-likelihood.
CERTAIN = 6.0
# q = height·log(1 + (knee·s/t)^power) is a fit to Φ⁻¹(P(|t + sε| > t)), with a real and with a
# complex error ε. It holds for s up to 10t, and is kept constant past `DEEPEST_HOLE` times t.
HOLE = {False: (0.25, 0.7, 3.0), True: (0.72, 1.2, 1.5)}
DEEPEST_HOLE = 50
# Noise under this share of the lowest edge is faint: the closed forms then err by under 0.3%.
FAINT = 0.12
# Stands for an infinite distance in widths, where infinity itself would give 0·∞.
FAR = 40.0
ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


class EdgeDetector(DiscreteDetector):
    """p(reading | I) = Φ((I − low)/σ) − Φ((I − high)/σ), for a reading between two edges.

    Without noise that is a step. It is smoothed so: near an edge at amplitude t, an error of s
    in the amplitude changes the intensity by f = 2st + s², which is added to σ in quadrature. A
    low edge is also a narrow hole that a large error jumps over, which raises the intensity by
    q·f. Without that term the smoothing would inflate the estimate.
    """

    takes_noise = True
    offers: ClassVar[tuple[str, ...]] = ("likelihood", "bounds")

    @property
    @abstractmethod
    def unit_edges(self) -> np.ndarray:
        """The edges at a level of 1."""

    def bounds(self, readings: np.ndarray, level: Values) -> tuple[np.ndarray, np.ndarray]:
        """The edges below and above each reading, which are infinite at the two ends."""
        edges, index = self.unit_edges, self.outcome_numbers(readings)
        around = np.concatenate([edges[:1], edges, edges[-1:]])
        low = np.where(index > 0, around.take(index) * level, -np.inf)
        return low, np.where(index < edges.size, around[1:].take(index) * level, np.inf)

    def draw(self, intensity: np.ndarray, level: Values, rng: np.random.Generator) -> np.ndarray:
        return self.expected(intensity, level)

    def mean_reading(self, law: IntensityModel, level: Values) -> np.ndarray:
        lowest, second = self.outcomes[:2]
        return lowest + (second - lowest) * sum(law.above(edge * level) for edge in self.unit_edges)

    def log_likelihood(
        self,
        readings: np.ndarray,
        intensity: np.ndarray,
        level: Values,
        noise: Values,
        smoothing: AmplitudeNoise = UNSMOOTHED,
    ) -> Score:
        s, t = smoothing.std, self.pivot(readings, level) ** 0.5
        height, knee, power = HOLE[smoothing.is_complex]
        g = (knee * s / np.maximum(t, s / DEEPEST_HOLE)) ** power if s else 0.0
        f, q = s * (2 * t + s), height * np.log1p(g)
        variance = f**2 + noise**2
        width = variance**0.5
        rows, log_p, by_centre, by_width = self._between(readings, intensity + q * f, level, width)

        # The smoothing moves each reading's centre and width. Rates are derivatives in log s.
        f_rate = 2 * s * (t + s)
        q_rate = height * power * g / (1 + g) * (t > s / DEEPEST_HOLE)
        by_intensity = by_centre / at_rows(width, rows)
        by_variance = by_width / at_rows(2 * variance, rows)
        by_smoothing = by_intensity * at_rows(q * f_rate + f * q_rate, rows)
        by_smoothing += by_variance * at_rows(2 * f * f_rate, rows)
        return Score(rows, log_p, by_intensity, by_variance, by_smoothing)

    def _between(
        self, readings: np.ndarray, intensity: np.ndarray, level: Values, width: Values
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The rows in doubt, their log p, and its slopes in I/width and in log width."""
        low, high = self.bounds(readings, level)
        over, under = (intensity - low) / width, (high - intensity) / width
        inside = np.minimum(over, under)
        rows = (inside < CERTAIN).nonzero()[0]
        # Taken from the nearer edge, p = Φ(a) − Φ(b) keeps its digits in both tails.
        a, side = inside[rows], np.where(over < under, 1.0, -1.0)[rows]
        b = np.maximum(-np.maximum(over, under)[rows], np.minimum(a, 0) - FAR)
        log_a = log_ndtr(a)
        log_p = log_a + np.log(-np.expm1(np.minimum(log_ndtr(b) - log_a, -1e-300)))
        at_a = hazard(a, log_p)
        at_b = at_a * np.exp((a - b) * (a + b) / 2)
        return rows, log_p, side * (at_a - at_b), b * at_b - a * at_a

    def window(self, readings: np.ndarray, level: Values, noise: Values) -> Window:
        low, high = self.bounds(readings, level)
        reach, middle = REACH * noise, (low + high) / 2
        # In a bin that is narrower than the noise, the likelihood peaks at the middle.
        inner, outer = np.minimum(low + reach, middle), np.maximum(high - reach, middle)
        return Window(low - reach, inner, outer, high + reach)

    def moments(
        self, readings: np.ndarray, mu: np.ndarray, s: Values, level: Values, noise: Values
    ) -> np.ndarray:
        if np.iscomplexobj(mu) or np.count_nonzero(noise > FAINT * self.unit_edges[0] * level):
            return super().moments(readings, mu, s, level, noise)
        return self._cut(readings, np.abs(mu), s, level, noise)

    def _cut(
        self, readings: np.ndarray, rho: np.ndarray, s: Values, level: Values, noise: Values
    ) -> np.ndarray:
        """The moments of a real Gaussian that is cut at the edges, and at their mirror images."""
        low, high = self.bounds(readings, level)
        high = np.minimum(high, 2 * (rho + FAR * s) ** 2 + FAR * noise)
        above_low = beyond(np.maximum(low, 0), noise * (low > 0), rho, s, 1.0)
        return above_low - beyond(high, noise, rho, s, 1.0)

    def information(self, intensity: np.ndarray, level: Values, noise: Values) -> np.ndarray:
        """Σ (∂p/∂I)² / p. Without noise that is 0, since a step has no slope."""
        floor, keep = self.with_flips(self.given_flip or 0.0)
        total = np.zeros(intensity.size)
        for outcome in self.outcomes if np.count_nonzero(noise) else ():
            score = self.log_likelihood(np.full(total.size, outcome), intensity, level, noise)
            p = keep * np.exp(score.log_p)
            total[score.rows] += (p * score.by_intensity) ** 2 / np.maximum(floor + p, 1e-300)
        return total

    def resolution(
        self, readings: np.ndarray, size: np.ndarray, level: Values, unknowns: int, error: float
    ) -> float:
        """The distance from an edge within which as many amplitudes lie as there are unknowns."""
        low, high = self.bounds(readings, level)
        below = np.where(low > -np.inf, np.abs(size - np.sqrt(np.abs(low))), np.inf)
        distance = np.minimum(below, np.abs(size - np.sqrt(high)))
        most = max(distance.size // 3, 1)
        # A fit can pile that many on their edges, so the density is taken from further out.
        k = max(min(3 * unknowns, most), int(np.count_nonzero(distance < 2 * error)))
        return float(np.partition(distance, k - 1)[k - 1]) * min(unknowns, most) / k

    def centroids(self, readings: np.ndarray, level: Values, law: IntensityModel) -> np.ndarray:
        return law.mean_between(*self.bounds(readings, level))


def beyond(edge: Values, noise: Values, rho: np.ndarray, s: Values, side: Values) -> np.ndarray:
    """The moments of u ~ N(ρ, s²) where u² with a faint noise is above the edge, or below it.

    `side` is 1 or -1. Faint noise on the intensity acts as Gaussian noise on the edge's amplitude.
    """
    ratio = noise / (edge + 1e-300)
    t = edge**0.5 * (1 - ratio**2 / 8)
    width = (s * s + (t * ratio / 2) ** 2) ** 0.5
    a, b = (-t - rho) / width, (t - rho) / width
    at_a, at_b = np.exp(-0.5 * np.square([a, b])) * (side / ROOT_TWO_PI)
    mass, own, widening = ndtr(-side * b) + side * ndtr(a), s / width, b * at_b - a * at_a
    return np.array([mass, own * (at_b - at_a), own**2 * widening, (1 - own**2) * widening])


def hazard(a: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    """φ(a)/p, which is −a far in the tail, where the exponent has lost its digits."""
    return np.where(a > -1e4, np.exp(np.minimum(-0.5 * a * a - log_p, 80)) / ROOT_TWO_PI, -a)
