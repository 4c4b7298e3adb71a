"""How much a reading tells of a Gaussian amplitude that is already known in part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.quadrature import NODES, WEIGHTS
from bpr_cli.core.vectors import Values

# Standard deviations past which neither an edge nor the amplitude's own law adds to the mean.
REACH = 5.5
# Many outcomes are stood for by a ladder of a few. Its rungs start this far apart, in the logarithm
# of their distance from the nearer end. They close up until straight lines between their chances
# misplace less than the slack of the probability. From m = 3n up that costs about 0.1 dB.
RUNG, SLACK = 0.3, 0.02
# Many levels are pooled in bins of this width in their logarithm, which costs under 0.05 dB.
LEVEL_BIN = 0.5
# A level beyond these multiples of the mean intensity is as good as zero, or as infinite.
LEVEL_RANGE = 1e-24, 1e24


@dataclass(frozen=True, eq=False)
class Channel:
    """A detector that looks at Gaussian amplitudes u, whose mean intensity is `power`."""

    detector: Detector
    levels: np.ndarray
    shares: np.ndarray
    """The share of the measurements that has each level."""
    noise: float
    power: float
    is_complex: bool

    @property
    def variance(self) -> float:
        """Of each real component of u."""
        return self.power / (2 if self.is_complex else 1)

    def information(self, odds: np.ndarray) -> np.ndarray:
        """E Σ_y (s ∂Z/∂|ω|)²/Z, for each ratio q/(1 − q) of known to unknown power.

        The known part ω of the amplitude is Gaussian, the rest has variance s² per real component,
        and Z(y, ω) is the chance of the reading y. A perfect reading of a real u would give 1.
        """
        step, _, terms = self._terms(odds)
        return np.bincount(step, terms, odds.size)

    def leverage(self, odds: float) -> float:
        """What the readings tell of the signal's norm, over what they tell of any other direction.

        It is the mean square of the amplitudes that carry the information, in standard deviations.
        """
        _, rho, terms = self._terms(np.array([odds]))
        known = terms @ rho**2 / max(terms.sum(), 1e-300)
        return float((known + self.power / (1 + odds)) / self.variance)

    def _terms(self, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The quadrature of `information`: each term's place in the odds, its |ω| and its value."""
        readings, levels, weights = self._outcomes
        s, spread = np.sqrt([self.variance / (1 + odds), self.variance * odds / (1 + odds)])
        low, high = self._slopes(s, REACH * spread)
        step, piece, outcome = np.nonzero(high > low)
        low, width = low[step, piece, outcome], (high - low)[step, piece, outcome]
        rho = (low[:, None] + width[:, None] * NODES).ravel()
        weight = ((width * weights[outcome])[:, None] * WEIGHTS).ravel()
        step, outcome = step.repeat(NODES.size), outcome.repeat(NODES.size)

        chance, slope = self._moments(readings[outcome], levels[outcome], rho, s[step])
        floor, keep = self.detector.with_flips(self.detector.given_flip or 0.0)
        # The offset keeps rounding errors out where a reading is impossible.
        told = (keep * slope) ** 2 / (floor + keep * chance + 1e-14)
        z = rho / spread[step]
        density = (z if self.is_complex else np.sqrt(2 / np.pi)) * np.exp(-z * z / 2)
        return step, rho, weight * density * told / spread[step]

    def _slopes(self, s: np.ndarray, top: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the |ω| over which Z rises and over which it falls: [step, 2, outcome]."""
        readings, levels, _ = self._outcomes
        start, risen, falling, end = self.detector.window(readings, levels, self.noise).radii()
        reach = REACH * s[:, None]
        middle = np.where(risen > 0, (risen + falling) / 2, 0)
        low = np.stack([start - reach, np.maximum(falling - reach, middle)], axis=1)
        high = np.stack([np.minimum(risen + reach, middle), end + reach], axis=1)
        return low.clip(0, top[:, None, None]), high.clip(0, top[:, None, None])

    def _moments(
        self, readings: np.ndarray, levels: np.ndarray, rho: np.ndarray, s: Values
    ) -> np.ndarray:
        """Z and s ∂Z/∂|ω|, before flips."""
        mu = rho.astype(complex if self.is_complex else float)
        return self.detector.moments(readings, mu, s, levels, self.noise)[:2]

    @cached_property
    def _outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Readings, levels and weights, whose sum stands for that over all readings and levels."""
        outcomes, levels = self.detector.outcomes, self.levels
        index, counts = self._rungs()
        readings, at = np.tile(outcomes[index], levels.size), levels.repeat(index.size)
        return readings, at, np.outer(self.shares, counts).ravel()

    def _rungs(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices of some outcomes, and how many outcomes each stands for."""
        size, rung = self.detector.outcomes.size, RUNG
        while (index := _ladder(size, rung)).size < size:
            fine = np.union1d(index, _ladder(size, rung / 16))
            truth = self._chances(self.detector.outcomes[fine])
            chances = truth[fine.searchsorted(index)]
            if np.abs(np.interp(fine, index, chances) - truth) @ _spans(fine) < SLACK:
                counts = _spans(index) * (truth @ _spans(fine)) / (chances @ _spans(index))
                return index[chances > 0], counts[chances > 0]
            rung /= 2
        return index, np.ones(size)

    def _chances(self, readings: np.ndarray) -> np.ndarray:
        """With nothing known of the amplitude."""
        s, zero = np.sqrt(self.variance), np.zeros(readings.size)
        return self.shares @ [self._moments(readings, zero + at, zero, s)[0] for at in self.levels]


def pooled(level: Values, power: float) -> tuple[np.ndarray, np.ndarray]:
    """A few levels and their shares, to stand for one level or for a sample of many."""
    if np.ndim(level) == 0:
        return np.array([level]), np.ones(1)
    levels = np.clip(level, *np.multiply(LEVEL_RANGE, power))
    _, pool, sizes = np.unique(np.log(levels) // LEVEL_BIN, return_inverse=True, return_counts=True)
    return np.bincount(pool, levels) / sizes, sizes / levels.size


def _ladder(size: int, rung: float) -> np.ndarray:
    """Indices that are dense at both ends."""
    half = np.append(np.exp(np.arange(0, np.log(size / 2), rung)).round() - 1, size // 2)
    return np.unique([half, size - 1 - half]).astype(int)


def _spans(index: np.ndarray) -> np.ndarray:
    """The weights of the trapezoid rule, for a sum over all the integers that the indices span."""
    padded = np.concatenate([[-1], index, [index[-1] + 1]])
    return (padded[2:] - padded[:-2]) / 2
