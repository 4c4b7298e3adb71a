"""A prior for signals with few non-zeros."""

import numpy as np
from scipy.special import expit

from bpr_cli.core.priors.base import Prior
from bpr_cli.core.vectors import intensity


class Sparse(Prior):
    """Each entry is zero, or Gaussian. The share of non-zeros and their variance are learnt."""

    selects_entries = True

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        super().__init__(guess, shape)
        self._share = 0.2
        self._slab = 1 / (self.precision[0] * self._share)

    def update(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> None:
        k = self.components
        v = variance / np.maximum(1 - variance * self.precision, 1e-9)
        mu = mean - v * (self.precision_mean - self.precision * mean)
        for _ in range(3):  # expectation-maximisation of the share and the slab's variance
            gain = self._slab / (self._slab + v)
            log_odds = (intensity(mu) * gain / v + k * np.log(v / (self._slab + v))) / 2
            active = expit(log_odds + np.log(self._share / (1 - self._share))) + 1e-100
            power = intensity(gain * mu) / k
            self._share = (active.sum() + 0.5) / (active.size + 1)
            self._slab = active.dot(power + gain * v) / active.sum()
        new_mean = active * gain * mu
        new_variance = active * (gain * v + (1 - active) * power)
        # Sites stay positive, and within a range over which damping still acts.
        ratio = np.clip(new_variance / v, 1e-4 * np.minimum(self._slab / v, 1), 0.99)
        precision = (1 / ratio - 1) / v
        precision_mean = (new_mean / ratio - mu) / v
        self.precision = self.precision + 0.6 * damping * (precision - self.precision)
        self.precision_mean = self.precision_mean + 0.6 * damping * (
            precision_mean - self.precision_mean
        )
