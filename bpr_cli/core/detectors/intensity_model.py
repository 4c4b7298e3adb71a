"""The law of |u|² when u is Gaussian: χ² with one degree of freedom, or two if complex.

Both are gamma laws. This is how solvers read the signal's norm from the share of +1 bits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class IntensityModel:
    is_complex: bool
    mean: float = 1.0

    @property
    def _shape(self) -> float:
        return 1.0 if self.is_complex else 0.5

    @classmethod
    def fit(cls, bits: np.ndarray, thresholds: np.ndarray, is_complex: bool) -> "IntensityModel":
        """The model that expects as many +1 bits as there are."""
        share = float(np.clip(np.mean(bits > 0), 0.5 / bits.size, 1 - 0.5 / bits.size))
        per_threshold = 1 / cls(is_complex).quantile(1 - share)
        if thresholds.min() == thresholds.max():
            return cls(is_complex, float(thresholds[0]) * per_threshold)

        from scipy.optimize import brentq  # slow to import, and most runs never get here

        def excess(log_mean: float) -> float:
            return float(cls(is_complex, np.exp(log_mean)).above(thresholds).mean()) - share

        positive = thresholds[thresholds > 0]
        low, high = np.log(per_threshold * np.array([positive.min() / 2, positive.max() * 2]))
        # Zero thresholds are always exceeded, and can leave no root.
        log_mean = brentq(excess, low, high, xtol=1e-6) if excess(low) < 0 else low
        return cls(is_complex, float(np.exp(log_mean)))

    def quantile(self, level: float) -> float:
        return float(special.gammaincinv(self._shape, level)) * self.mean / self._shape

    def above(self, thresholds: np.ndarray) -> np.ndarray:
        """P(intensity > threshold)."""
        ratio = thresholds / self.mean
        return np.exp(-ratio) if self.is_complex else special.erfc(np.sqrt(ratio / 2))

    def centroids(self, bits: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """The mean intensity on each bit's side of its threshold."""
        levels, index = np.unique(thresholds, return_inverse=True)
        k = self._shape
        z = np.clip(k * levels / self.mean, 1e-100, 600)
        upper = special.gammaincc(k + 1, z) / special.gammaincc(k, z)
        lower = special.gammainc(k + 1, z) / special.gammainc(k, z)
        return self.mean * np.where(bits > 0, upper[index], lower[index])
