"""The prior that favours no direction."""

import numpy as np

from bpr_cli.core.priors.base import Prior
from bpr_cli.core.vectors import intensity


class Gaussian(Prior):
    """Independent entries of one unknown variance."""

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        super().__init__(guess, shape)
        self._most = 16 / self.precision[0]  # too few bits may not bound it

    def update(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> None:
        g = self._evidence_variance(intensity(mean), variance, 1 / self.precision[0])
        self.precision = np.full(mean.size, 1 / min(g, self._most))
