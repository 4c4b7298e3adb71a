"""The paper's log-likelihood, and the search for its maximum."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import log, pi, sqrt

import numpy as np
from scipy.special import log_ndtr

from bpr_cli.core.intensity_model import IntensityModel
from bpr_cli.core.linalg import top_direction
from bpr_cli.core.metrics import srer_db
from bpr_cli.core.operators import intensity
from bpr_cli.core.problem import Problem, gaussian, in_field
from bpr_cli.core.solvers.frame import frame_of
from bpr_cli.core.solvers.lbfgs import lbfgs

# A bit this many widths on the right side of its threshold adds under 1e-9 to the cost.
CERTAIN = 6.0
STAGE_ITERATIONS = 60
# Every start goes through the same stages, so that their costs compare.
ROUGH_BLURS = (0.4, 0.13)
LOG_ROOT_TWO_PI = log(2 * pi) / 2


@dataclass(frozen=True)
class Fit:
    """A point of the search, in the units of its `Likelihood`."""

    z: np.ndarray
    u: np.ndarray
    sigma: float
    blur: float
    cost: float = np.inf


class Likelihood:
    """−Σ log Φ(yᵢ(|uᵢ|² − τᵢ)/σᵢ), in whitened coordinates and units of the mean intensity.

    Without noise the likelihood is a step, so σᵢ is never below the change in intensity that an
    amplitude error s, the blur, makes at the threshold: 2s√τᵢ + s². Lowering s anneals the search.
    """

    def __init__(self, problem: Problem, noise_std: float | None) -> None:
        self.frame = frame_of(problem)
        self.field = problem.field
        self.bits = problem.bits
        self.is_complex = problem.operator.is_complex
        thresholds = problem.thresholds / self.frame.gain**2
        self.unit = IntensityModel.fit(self.bits, thresholds, self.is_complex).mean
        self.tau = thresholds / self.unit
        self.t = np.sqrt(self.tau)
        self.unknowns = self.frame.whitened.shape[1] * (2 if self.field == "complex" else 1)
        typical_gain = float(np.median(self.frame.gain))
        self.noise_unit = self.unit * typical_gain**2
        self.noise_weight = (typical_gain / self.frame.gain) ** 2
        self.sigma = None if noise_std is None else noise_std / self.noise_unit

    def signal(self, fit: Fit) -> np.ndarray:
        return self.frame.signal(fit.z) * sqrt(self.unit)

    def spectral_weights(self) -> np.ndarray:
        """(yᵢ − E yᵢ)/m. The centring admits any thresholds."""
        expected = 2 * IntensityModel(self.is_complex).above(self.tau) - 1
        return (self.bits - expected) / self.bits.size

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        z = gaussian(rng, self.frame.whitened.shape[1:], self.field == "complex")
        return z / np.linalg.norm(z)

    def at(self, z: np.ndarray) -> Fit:
        return Fit(z, self.frame.whitened.forward(z), self.sigma or 0.0, ROUGH_BLURS[0])

    def cost(
        self, u: np.ndarray, sigma: float, floor: np.ndarray
    ) -> tuple[float, np.ndarray, float]:
        """The cost, and its derivatives in u and in an unknown σ."""
        noise = sigma * self.noise_weight
        width = np.sqrt(floor**2 + noise**2) if self.sigma is None else np.maximum(floor, noise)
        a = self.bits * (intensity(u) - self.tau) / width
        rows = (a < CERTAIN).nonzero()[0]
        a, width = a[rows], width[rows]
        log_p = log_ndtr(a)
        # φ/Φ is −a far in the tail, where the exponent has lost its digits.
        hazard = np.where(a > -1e4, np.exp(-0.5 * a * a - log_p - LOG_ROOT_TWO_PI), -a) / width
        by_u = np.zeros_like(u)
        by_u[rows] = -2 * hazard * self.bits[rows] * u[rows]
        by_sigma = 0.0
        if self.sigma is None:
            weight = np.take(self.noise_weight, rows) if np.ndim(noise) else 1.0
            by_sigma = sigma * (hazard * weight**2).dot(a / width)
        return -log_p.sum(), by_u, by_sigma

    def descend(self, start: Fit, blur: float, tolerance: float) -> Iterator[Fit]:
        """One stage at a fixed blur, until a step gains under `tolerance` nats per unknown."""
        B, dtype, u = self.frame.whitened, start.z.dtype, start.u
        floor = blur * (2 * self.t + blur)

        def objective(w: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal u
            u = B.forward(w[:-1].view(dtype))
            cost, by_u, by_sigma = self.cost(u, w[-1], floor)
            return cost, np.append(in_field(B.adjoint(by_u), self.field).view(float), by_sigma)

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

    def settle(self, fit: Fit, blur: float, tolerance: float) -> Fit:
        for fit in self.descend(fit, blur, tolerance):  # noqa: B007, B020
            pass
        return fit

    def least_blur(self, fit: Fit) -> float:
        """The blur that leaves about as many bits in doubt as there are unknowns."""
        distance = np.abs(np.abs(fit.u) - self.t)
        k = min(self.unknowns, distance.size // 3)
        return max(0.6 * float(np.partition(distance, k)[k]), 1e-12)

    def anneal(self, fit: Fit, tolerance: float) -> Iterator[Fit]:
        """Lower the blur in stages to the least that the bits support."""
        while True:
            least = self.least_blur(fit)
            blur = min(max(least, fit.blur / 3), fit.blur)
            last = least > 0.7 * blur
            for fit in self.descend(fit, blur, tolerance if last else 10 * tolerance):  # noqa: B020
                yield fit
            if last and self.least_blur(fit) > 0.6 * blur:
                return

    def rough_fit(self, z: np.ndarray) -> Fit:
        fit = self.at(z)
        for blur in ROUGH_BLURS:
            fit = self.settle(fit, blur, 3e-3)
        return fit

    def best_rough_fit(self, starts: int, rng: np.random.Generator) -> Fit:
        """The best of up to `starts` rough fits; finding the best one twice ends the search."""
        spectral = top_direction(self.frame.whitened, self.spectral_weights(), self.field)
        best = self.rough_fit(spectral)
        for _ in range(0 if self._beyond_chance(best) else starts - 1):
            z = spectral / 2 + self.random_start(rng)
            other = self.rough_fit(z / np.linalg.norm(z))
            same = srer_db(other.z, best.z) > 15
            best = min(best, other, key=lambda fit: fit.cost)
            if same:
                break
        return best

    def _beyond_chance(self, fit: Fit) -> bool:
        """Whether the fit explains far more bits than a wrong optimum has the freedom to."""
        above = self.bits > 0
        rarer = min(np.count_nonzero(above), np.count_nonzero(~above))
        wrong = np.count_nonzero((intensity(fit.u) > self.tau) != above)
        return bool(rarer >= 5 * self.unknowns and wrong <= 0.08 * rarer)
