"""The law of |u|² when u is Gaussian: χ² with one degree of freedom, or two if complex.

Both are gamma laws. This is how solvers read the signal's norm from the mean reading.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bpr_cli.core.vectors import Values

# The mean is sought within this factor of the levels.
WIDEST_RATIO = 1e24


@dataclass(frozen=True)
class IntensityModel:
    is_complex: bool
    mean: float = 1.0

    @property
    def shape(self) -> float:
        return 1.0 if self.is_complex else 0.5

    @classmethod
    def matching(
        cls, excess: Callable[["IntensityModel"], float], scale: float, is_complex: bool
    ) -> "IntensityModel":
        """The model at which `excess`, which rises with the mean, is zero.

        By the Illinois method, since importing SciPy's root finders takes longer than most solves.
        """

        def at(log_ratio: float) -> float:
            return excess(cls(is_complex, scale * float(np.exp(log_ratio))))

        limit = np.log(WIDEST_RATIO)
        old, at_old = 0.0, at(0.0)
        new = 1.0 if at_old < 0 else -1.0
        while (at_new := at(new)) * at_old > 0 and abs(new) < limit:
            old, at_old, new = new, at_new, 2 * new
        if at_new * at_old > 0:  # levels of zero are always exceeded, and can leave no root
            return cls(is_complex, scale)
        while at_new * at_old < 0 and abs(new - old) > 1e-9:
            between = new - at_new * (new - old) / (at_new - at_old)
            at_between = at(between)
            old, at_old = (new, at_new) if at_between * at_new < 0 else (old, at_old / 2)
            new, at_new = between, at_between
        return cls(is_complex, scale * float(np.exp(new if at_old else old)))

    def quantile(self, level: Values) -> np.ndarray:
        return special.gammaincinv(self.shape, level) * self.mean / self.shape

    def above(self, thresholds: Values) -> np.ndarray:
        """P(intensity > threshold)."""
        ratio = thresholds / self.mean
        return np.exp(-ratio) if self.is_complex else special.erfc(np.sqrt(ratio / 2))

    def mean_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The mean of the intensities between two edges."""
        k = self.shape
        edges, index = np.unique([low, high], return_inverse=True)
        z, (below, above) = np.clip(k * edges / self.mean, 0, 700), index.reshape(2, -1)

        def mass(shape: float) -> np.ndarray:
            """From whichever tail keeps the digits."""
            left, right = special.gammainc(shape, z), special.gammaincc(shape, z)
            return np.where(z[below] < 1, left[above] - left[below], right[below] - right[above])

        share = mass(k)
        mean = self.mean * mass(k + 1) / np.maximum(share, 1e-300)
        return np.where(share > 1e-290, mean, np.maximum(low, 0))
