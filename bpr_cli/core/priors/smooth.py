"""A prior for images whose spectrum falls with frequency."""

import numpy as np

from bpr_cli.core.priors.base import Prior
from bpr_cli.core.vectors import intensity


class Smooth(Prior):
    """Independent DCT coefficients of variance g·|frequency|^−2.5, and a free mean level."""

    in_dct = True

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        super().__init__(guess, shape)
        axes = np.meshgrid(*(np.arange(side) / side for side in shape), indexing="ij")
        frequency = np.linalg.norm(axes, axis=0).ravel()
        self._profile = frequency[1:] ** -2.5
        self._total = intensity(guess).sum() / self.components
        self._set(intensity(guess[1:]).sum() / max(self._profile.sum(), 1) + 1e-8 * self._total)

    def update(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> None:
        if mean.size > 1:
            power, spread = intensity(mean[1:]) / self._profile, variance[1:] / self._profile
            # Detail too faint to measure is likeliest to be nil, but then the error would be too.
            g = self._evidence_variance(power, spread, self._g, lift=1.0)
            self._set(min(g, self._total / self._profile.max()))

    def _set(self, g: float) -> None:
        self._g = max(g, 1e-24)
        self.precision = 1 / np.append(self._total, self._g * self._profile)
