"""The log-likelihood of a problem's readings, in coordinates where all problems look alike."""

from dataclasses import dataclass
from math import log1p, pi, sqrt

import numpy as np

from bpr_cli.core.detectors.base import Blur, Score
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.numerics.whitening import whitening_of
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import Values, at_rows, one_if_equal

# Amplitudes are taken to be good to this much, which keeps rounding out of the search.
RESOLUTION = 1e-10
# Keeps the blur above zero when all amplitudes are equal.
LEAST_SPREAD = 1e-6
# The final blur, as a share of what the readings resolve. Noise too faint for a fit to detect is
# best met with a wider one, so the share is larger when the noise is not known.
FINAL_BLUR_KNOWN_NOISE, FINAL_BLUR = 0.6, 0.9
# Past this, flips would explain any readings away.
MOST_FLIP_RATE = 0.25


@dataclass(frozen=True)
class Fit:
    """A point of the search, in the units of its `Likelihood`."""

    z: np.ndarray
    u: np.ndarray
    noise: float
    flip: float
    blur: float
    cost: float = np.inf
    confirmed: bool = False
    """Whether the search saw that no other start would do better."""


class Likelihood:
    """−Σ log p(readingᵢ | |uᵢ|²) with u = Bz, B whitened, in units of the mean intensity.

    The detector's law is smoothed as if each amplitude had an error. Lowering that blur anneals
    the search, and a blur of 0 is the law itself. The error is the blur times the spread of the
    |uᵢ|, so that a larger x is no sharper.
    """

    def __init__(self, problem: Problem, noise_std: float | None) -> None:
        self.problem = problem
        self.detector, self.readings = problem.detector, problem.readings
        self.whitening = whitening_of(problem.operator, problem.field)
        gain, is_complex = self.whitening.gain, problem.operator.is_complex
        levels = one_if_equal(problem.levels) / gain**2
        self.unit = problem.intensity_model(levels).mean
        self.level = levels / self.unit
        self.unknowns = self.whitening.whitened.shape[1] * (2 if problem.field == "complex" else 1)
        self._gaussian_variance = 1 - (pi / 4 if is_complex else 2 / pi)

        self.noise_unit = 1.0
        self.noise_weight: Values = 1.0
        self.known_noise = self.detector.given_noise
        if self.detector.takes_noise:
            typical_gain = float(np.median(gain)) if np.ndim(gain) else gain
            self.noise_unit = float(self.unit * typical_gain**2)
            self.noise_weight = (typical_gain / gain) ** 2
            self.known_noise = None if noise_std is None else noise_std / self.noise_unit

    def signal(self, fit: Fit) -> np.ndarray:
        return self.whitening.signal(fit.z) * sqrt(self.unit)

    def found(self, noise: float, flip: float) -> dict:
        """What an `Iterate` says of the detector."""
        noise_std = noise * self.noise_unit if self.detector.takes_noise else None
        return {"noise_std": noise_std, "learnt": self.detector.learnt(float(noise), float(flip))}

    def spectral_weights(self) -> np.ndarray:
        """Each reading less its mean, over m. The centring admits any levels."""
        law = IntensityModel(self.problem.operator.is_complex)
        expected = self.detector.brightness_under(law, self.level)
        return (self.detector.brightness(self.readings) - expected) * (2 / self.readings.size)

    def spread(self, size: np.ndarray) -> float:
        """The standard deviation of the sizes |uᵢ|, over that of unit Gaussian amplitudes."""
        centred = size - size.sum() / size.size
        return sqrt(centred.dot(centred) / size.size / self._gaussian_variance + LEAST_SPREAD**2)

    def score(self, size: np.ndarray, noise: float, error: float) -> Score:
        """The detector's law before flips, at amplitudes of these sizes and with this error."""
        blur = Blur(error, self.problem.operator.is_complex)
        noises = noise * self.noise_weight
        return self.detector.log_likelihood(self.readings, size * size, self.level, noises, blur)

    def cost(
        self, u: np.ndarray, noise: float, flip: float, blur: float
    ) -> tuple[float, np.ndarray, float, float]:
        """The cost, and its derivatives in u, the noise and, unless it is 0, the flip rate."""
        size = np.abs(u)
        spread = self.spread(size)
        rows, log_p, by_intensity, by_noise, by_blur = self.score(size, noise, blur * spread)
        total, by_flip = log_p.sum(), 0.0
        if flip:
            total, by_flip, genuine = self.with_flips(log_p, flip)
            by_intensity, by_noise, by_blur = genuine * np.array([by_intensity, by_noise, by_blur])

        # All of u moves the spread, and so the error.
        by_size = -by_blur.sum() / (spread**2 * self._gaussian_variance * size.size)
        factor = by_size - (by_size * size.sum() / size.size) / np.maximum(size, 1e-100)
        factor[rows] -= 2 * by_intensity
        by_noise_squared = (by_noise * at_rows(self.noise_weight, rows) ** 2).sum()
        return -total, factor * u, -2 * noise * by_noise_squared, -by_flip

    def with_flips(self, log_p: np.ndarray, flip: float) -> tuple[float, float, np.ndarray]:
        """The log-likelihood, its slope in the flip rate, and each reading's chance to be real."""
        floor, keep = self.detector.with_flips(flip)
        certain, p = self.readings.size - log_p.size, np.exp(log_p)
        mixed = floor + keep * p
        total = np.log(mixed).sum() + certain * log1p(-flip)
        slope = ((mixed - p) / mixed).sum() / flip - certain / (1 - flip)
        return total, slope, keep * p / mixed

    def likeliest_flip_rate(self, log_p: np.ndarray) -> tuple[float, float]:
        """That rate, within a factor of two, and its log-likelihood, which is concave in it."""
        best, most, flip = 0.0, log_p.sum(), 1 / self.readings.size
        while flip < MOST_FLIP_RATE and (total := self.with_flips(log_p, flip)[0]) > most:
            best, most, flip = flip, total, 4 * flip
        return best, most

    def least_blur(self, fit: Fit) -> float:
        """The blur that the readings support."""
        size = np.abs(fit.u)
        spread = self.spread(size)
        reach = self.detector.resolution(
            self.readings, size, self.level, self.unknowns, fit.blur * spread
        )
        share = FINAL_BLUR if self.known_noise is None else FINAL_BLUR_KNOWN_NOISE
        return max(share * reach, RESOLUTION) / spread
