"""The paper's log-likelihood, and the search for its maximum."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import log, pi, sqrt
from typing import Literal

import numpy as np
from scipy.special import log_ndtr

from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.numerics.eigenpairs import top_direction
from bpr_cli.core.numerics.lbfgs import lbfgs
from bpr_cli.core.numerics.whitening import whitening_of
from bpr_cli.core.options import Count, NonNegative
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import Values, energy, gaussian, in_field, intensity, srer_db

# A bit this many widths on the right side of its threshold adds under 1e-9 to the cost.
CERTAIN = 6.0
STAGE_ITERATIONS = 60
MAX_STAGES = 50
# Every start ends at the same blur, so that their costs compare.
COARSE_BLUR, ROUGH_BLUR = 0.4, 0.13
ROUGH_TOLERANCE = 3e-3
# Amplitudes are taken to be good to this much, which keeps rounding out of the search.
RESOLUTION = 1e-10
LEAST_SPREAD = 1e-6
# q = height·log(1 + (knee·s/√τ)^power) is a fit to Φ⁻¹(P(|√τ + sε| > √τ)) for s up to 10√τ, with
# a real and with a complex error ε.
HOLE = {False: (0.25, 0.7, 3.0), True: (0.72, 1.2, 1.5)}
LOG_ROOT_TWO_PI = log(2 * pi) / 2


@dataclass(frozen=True)
class Fit:
    """A point of the search, in the units of its `Likelihood`."""

    z: np.ndarray
    u: np.ndarray
    sigma: float
    blur: float
    cost: float = np.inf
    confirmed: bool = False
    """Whether the search saw that no other start would do better."""


class Likelihood:
    """−Σ log Φ(yᵢ(|uᵢ|² − τᵢ + qᵢfᵢ)/√(σ² + fᵢ²)), whitened, in units of the mean intensity.

    Without noise the likelihood is a step, so it is smoothed as if each amplitude had an error of
    size s, which changes the intensity at the threshold by fᵢ = 2s√τᵢ + s². Lowering s anneals
    the search, and s = 0 is the paper's likelihood.

    Two things keep the smoothing from inflating x. A low threshold is a narrow hole that a large
    error jumps over, which qᵢ accounts for. And s is the blur times the spread of the |uᵢ|, so
    that a larger x is no sharper.
    """

    def __init__(self, problem: Problem, noise_std: float | None) -> None:
        self.whitening = whitening_of(problem.operator, problem.field)
        self.field = problem.field
        self.bits = problem.bits
        self.is_complex = problem.operator.is_complex
        thresholds = problem.thresholds / self.whitening.gain**2
        self.unit = IntensityModel.fit(self.bits, thresholds, self.is_complex).mean
        # One number where all are equal, which spares work on every row.
        self.tau = (thresholds if np.ptp(thresholds) else thresholds[0]) / self.unit
        self.t = np.sqrt(self.tau)
        self.unknowns = self.whitening.whitened.shape[1] * (2 if self.field == "complex" else 1)
        self._gaussian_variance = 1 - (pi / 4 if self.is_complex else 2 / pi)
        typical_gain = float(np.median(self.whitening.gain))
        self.noise_unit = self.unit * typical_gain**2
        self.noise_weight = (typical_gain / self.whitening.gain) ** 2
        self.sigma = None if noise_std is None else noise_std / self.noise_unit

    def signal(self, fit: Fit) -> np.ndarray:
        return self.whitening.signal(fit.z) * sqrt(self.unit)

    def spectral_weights(self) -> np.ndarray:
        """(yᵢ − E yᵢ)/m. The centring admits any thresholds."""
        expected = 2 * IntensityModel(self.is_complex).above(self.tau) - 1
        return (self.bits - expected) / self.bits.size

    @cached_property
    def spectral_start(self) -> np.ndarray:
        return top_direction(self.whitening.whitened, self.spectral_weights(), self.field)

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        z = gaussian(rng, self.whitening.whitened.shape[1:], self.field == "complex")
        return z / np.linalg.norm(z)

    def at(self, z: np.ndarray) -> Fit:
        return Fit(z, self.whitening.whitened.forward(z), self.sigma or 0.0, COARSE_BLUR)

    def spread(self, size: np.ndarray) -> float:
        """The standard deviation of the sizes |uᵢ|, over that of unit Gaussian amplitudes."""
        centred = size - size.sum() / size.size
        return sqrt(centred.dot(centred) / size.size / self._gaussian_variance + LEAST_SPREAD**2)

    def cost(self, u: np.ndarray, sigma: float, blur: float) -> tuple[float, np.ndarray, float]:
        """The cost, and its derivatives in u and in σ."""
        size = np.abs(u)
        spread = self.spread(size)
        s = blur * spread
        floor = s * (2 * self.t + s)
        width = np.sqrt(floor**2 + (sigma * self.noise_weight) ** 2)
        height, knee, power = HOLE[self.is_complex]
        g = (knee * s / np.maximum(self.t, 0.02 * blur)) ** power
        q = height * np.log1p(g)
        a = self.bits * (size * size - (self.tau - q * floor)) / width

        rows = (a < CERTAIN).nonzero()[0]
        a, y = a[rows], self.bits[rows]
        log_p = log_ndtr(a)
        # φ/Φ is −a far in the tail, where the exponent has lost its digits.
        hazard = np.where(a > -1e4, np.exp(-0.5 * a * a - log_p - LOG_ROOT_TWO_PI), -a)

        def total(weights: np.ndarray, values: Values) -> float:
            return weights.dot(np.take(values, rows)) if np.ndim(values) else weights.sum() * values

        # The chain rule through each bit's centre and width, which s moves, as all of u moves s.
        by_centre, by_log_width = hazard * y, hazard * a
        floor_rate = 2 * s * (self.t + s)  # rates are derivatives in log s
        offset_rate = q * floor_rate + floor * height * power * g / (1 + g)
        by_log_s = total(by_log_width, floor * floor_rate / width**2)
        by_log_s -= total(by_centre, offset_rate / width)
        by_size = by_log_s / (spread**2 * self._gaussian_variance * size.size)
        factor = by_size - (by_size * size.sum() / size.size) / np.maximum(size, 1e-100)
        factor[rows] -= 2 * by_centre / (width[rows] if np.ndim(width) else width)
        by_sigma = sigma * total(by_log_width, (self.noise_weight / width) ** 2)
        return -log_p.sum(), factor * u, by_sigma

    def descend(self, start: Fit, blur: float, tolerance: float) -> Iterator[Fit]:
        """One stage at a fixed blur, until a step gains under `tolerance` nats per unknown."""
        B, dtype, u = self.whitening.whitened, start.z.dtype, start.u

        def objective(w: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal u
            u = B.forward(w[:-1].view(dtype))
            cost, by_u, by_sigma = self.cost(u, w[-1], blur)
            by_z = in_field(B.adjoint(by_u), self.field).view(float)
            return cost, np.append(by_z, by_sigma if self.sigma is None else 0.0)

        # σ = 0 is a stationary point, so an unknown σ restarts away from it.
        sigma = max(start.sigma, blur / 2) if self.sigma is None else self.sigma
        steps = lbfgs(objective, np.append(start.z.view(float), sigma), first_step=blur / 2)
        yield Fit(start.z, start.u, start.sigma, blur, start.cost)
        slow = 0
        for w, cost, fall in islice(steps, STAGE_ITERATIONS):
            yield Fit(w[:-1].view(dtype), u, abs(w[-1]), blur, cost)
            slow = slow + 1 if fall < tolerance * self.unknowns else 0
            if slow == 2:
                return

    def least_blur(self, fit: Fit) -> float:
        """The blur that leaves about as many bits in doubt as there are unknowns."""
        size = np.abs(fit.u)
        spread = self.spread(size)
        distance = np.abs(size - self.t) / spread
        most = max(distance.size // 3, 1)
        # A fit can pile that many on their thresholds, so the density is taken from further out.
        k = max(min(3 * self.unknowns, most), np.count_nonzero(distance < 2 * fit.blur))
        reach = float(np.partition(distance, k - 1)[k - 1]) * min(self.unknowns, most) / k
        # Noise too faint for a fit to detect is best met with a wider blur.
        return max((0.9 if self.sigma is None else 0.6) * reach, RESOLUTION / spread)

    def anneal(self, fit: Fit, tolerance: float) -> Iterator[Fit]:
        """Lower the blur in stages to the least that the bits support."""
        for _ in range(MAX_STAGES):
            least = self.least_blur(fit)
            blur = min(max(least, fit.blur / 3), fit.blur)
            last = least > 0.7 * blur
            for fit in self.descend(fit, blur, tolerance if last else 10 * tolerance):  # noqa: B020
                yield fit
            if last and self.least_blur(fit) > 0.6 * blur:
                return

    def sharpen(self, fit: Fit) -> Fit:
        """Anneal a rough fit if the bits may support far more than it holds."""
        if np.ndim(self.tau) or self.least_blur(fit) < fit.blur / 10:
            return _last(self.anneal(fit, ROUGH_TOLERANCE / 3))
        return fit

    def rough_fit(self, z: np.ndarray) -> Fit:
        for fit in self.descend(self.at(z), COARSE_BLUR, ROUGH_TOLERANCE):
            if self._beyond_chance(fit):  # this stage only has to find the basin
                break
        return _last(self.descend(fit, ROUGH_BLUR, ROUGH_TOLERANCE))

    def best_rough_fit(self, starts: int, rng: np.random.Generator) -> Fit:
        """The best of up to `starts` rough fits; finding the best one twice ends the search."""
        best = min(map(self.rough_fit, self._informed_starts()), key=lambda fit: fit.cost)
        if self._beyond_chance(best):
            return replace(best, confirmed=True)
        for _ in range(starts - 1):
            z = self.spectral_start / 2 + self.random_start(rng)
            other = self.rough_fit(z / np.linalg.norm(z))
            same = srer_db(other.z, best.z) > 15
            best = min(best, other, key=lambda fit: fit.cost)
            if same:
                return replace(best, confirmed=True)
        return best

    def _informed_starts(self) -> Iterator[np.ndarray]:
        yield self.spectral_start
        # Rows with a large mean can give every amplitude one phase. Least squares finds that fit.
        sizes = self.t * (1 + self.bits / 10)
        z = in_field(self.whitening.whitened.adjoint(sizes), self.field) / sizes.size
        if energy(z) > 0.7 * np.mean(sizes**2):
            yield z

    def _beyond_chance(self, fit: Fit) -> bool:
        """Whether the fit explains far more bits than a wrong optimum has the freedom to."""
        above = self.bits > 0
        rarer = min(np.count_nonzero(above), np.count_nonzero(~above))
        wrong = np.count_nonzero((intensity(fit.u) > self.tau) != above)
        return bool(rarer >= 5 * self.unknowns and wrong <= 0.08 * rarer)


def _last(fits: Iterator[Fit]) -> Fit:
    return deque(fits, maxlen=1)[0]


NoiseStd = NonNegative | Literal["auto", "known"]


class NoiseAware(Solver):
    """The options of the solvers that model the noise."""

    noise_std: NoiseStd = "auto"
    """The noise's standard deviation, in units of intensity. auto estimates it from the bits;
    known, in a simulation only, uses the true value."""
    starts: Count = 6
    """The most starting points to try. Fewer are used once the best fit is clear."""

    def likelihood(self, problem: Problem) -> Likelihood:
        return Likelihood(problem, None if self.noise_std == "auto" else float(self.noise_std))
