"""An ordinary camera: the intensity itself, with Gaussian noise."""

from typing import Any, Literal

import numpy as np
from scipy.special import log_ndtr, ndtr

from bpr_cli.core.detectors.base import UNSMOOTHED, AmplitudeNoise, Detector, Score
from bpr_cli.core.detectors.edges import ROOT_TWO_PI, hazard
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.detectors.quadrature import REACH, Window
from bpr_cli.core.options import Positive
from bpr_cli.core.vectors import Values

# Integrals take a reading to be no finer than this share of what was known of its intensity, so
# that one without noise is no spike.
FINEST = 0.01


class Linear(Detector):
    """The intensity with its noise, unquantised. A reading may be negative.

    With b = reading·level, p(reading | I) = φ((b − I)/σ)/σ, a density per unit of intensity. At
    the saturation it is the probability Φ((I − b)/σ). An error of s in the amplitude changes the
    intensity by 2s√b + s², which smoothing adds to σ in quadrature.
    """

    name = "linear"
    takes_noise = True

    saturation: Positive | Literal["none"] = "none"
    """A reading at or above this says only that the intensity was at least as high."""

    @property
    def _top(self) -> float:
        return np.inf if self.saturation == "none" else self.saturation

    def as_readings(self, values: Any) -> np.ndarray:
        return np.minimum(super().as_readings(values), self._top)

    def draw(self, intensity: np.ndarray, level: Values, rng: np.random.Generator) -> np.ndarray:
        return self.expected(intensity, level)

    def expected(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        return np.minimum(intensity / level, self._top)

    def pivot(self, readings: np.ndarray, level: Values) -> np.ndarray:
        return readings.clip(0, self._top) * level

    def guessing_cost(self, readings: np.ndarray, level: Values) -> float:
        is_exact = readings < self._top
        share = np.where(is_exact, is_exact.mean(), 1 - is_exact.mean())
        intensities = (readings * level)[is_exact]
        return super().guessing_cost(intensities, 1.0) - float(np.log(share).sum())

    def log_likelihood(
        self,
        readings: np.ndarray,
        intensity: np.ndarray,
        level: Values,
        noise: Values,
        smoothing: AmplitudeNoise = UNSMOOTHED,
    ) -> Score:
        s, t = smoothing.std, np.sqrt(self.pivot(readings, level))
        f = s * (2 * t + s)
        variance = f * f + noise**2
        width = np.sqrt(variance)
        a = (intensity - np.minimum(readings, self._top) * level) / width
        log_p, by_a, by_width = -0.5 * a * a - np.log(ROOT_TWO_PI * width), -a, a * a - 1
        full = (readings >= self._top).nonzero()
        log_p[full] = log_ndtr(a[full])
        by_a[full] = hazard(a[full], log_p[full])
        by_width[full] = -a[full] * by_a[full]
        by_variance = by_width / (2 * variance)
        return Score(
            slice(None), log_p, by_a / width, by_variance, by_variance * 4 * f * s * (t + s)
        )

    def window(self, readings: np.ndarray, level: Values, noise: Values) -> Window:
        b, reach = np.minimum(readings, self._top) * level, REACH * noise
        is_full = readings >= self._top
        falling, end = np.where(is_full, np.inf, [b, b + reach])
        return Window(b - reach, b + reach * is_full, falling, end)

    def moments(
        self, readings: np.ndarray, mu: np.ndarray, s: Values, level: Values, noise: Values
    ) -> np.ndarray:
        wider = np.hypot(noise, FINEST * s * (2 * np.sqrt(self.pivot(readings, level)) + s))
        sums = super().moments(readings, mu, s, level, wider)
        sums[3] *= (noise / wider) ** 2
        return sums

    def information(self, intensity: np.ndarray, level: Values, noise: Values) -> np.ndarray:
        """1/σ², less what the saturation hides. Here z is its distance in σ."""
        z = ((self._top * level - intensity) / noise).clip(-30, 30)
        density = np.exp(-0.5 * z * z) / ROOT_TWO_PI
        return (ndtr(z) - z * density + density * (density / ndtr(-z))) / noise**2

    def resolution(
        self, readings: np.ndarray, size: np.ndarray, level: Values, unknowns: int, error: float
    ) -> float:
        """That of least squares, with the noise read from the median misfit."""
        is_exact = readings < self._top
        if not is_exact.any():
            return error
        noise = np.median(np.abs(readings * level - size**2)[is_exact]) / 0.6745
        return float(noise * np.sqrt(unknowns / (4 * (size**2 + error**2)[is_exact].sum())))

    def centroids(self, readings: np.ndarray, level: Values, law: IntensityModel) -> np.ndarray:
        b, full = self.pivot(readings, level), readings >= self._top
        b[full] = law.mean_between(b[full], np.full(full.sum(), np.inf))
        return b
