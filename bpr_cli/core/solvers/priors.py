"""Priors for expectation propagation. Each learns its parameters from the bits.

A prior acts on independent coefficients c, and is represented by a Gaussian site per coefficient:
exp(−precision·|c|²/2 + Re(conj(pull)·c)). Variances are per real component.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit

from bpr_cli.core.operators import intensity


class Prior(ABC):
    in_dct: ClassVar[bool] = False
    precision: np.ndarray
    pull: np.ndarray

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        self.components = 2 if np.iscomplexobj(guess) else 1
        self.precision = np.full(guess.size, self.components / intensity(guess).mean())
        self.pull = np.zeros_like(guess)

    @abstractmethod
    def update(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> None:
        """Learn from the posterior's marginals, and move the sites at the pace of `damping`."""

    def _evidence_variance(
        self, power: np.ndarray, variance: np.ndarray, g: float, lift: float = 0.0
    ) -> float:
        """MacKay's update of g, for coefficients of prior variance g·profile.

        `power` is |mean|² and `variance` the posterior's, each over the profile. The update
        maximises the evidence times g^(lift/2), by steps of bounded size.
        """
        measured = max(variance.size - variance.sum() / g, 0)
        best = (power.sum() / self.components + (1 + lift) * g) / (measured + 1)
        return min(max(best, g / 4), g * 2)


class Gaussian(Prior):
    """Independent entries of one unknown variance."""

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        super().__init__(guess, shape)
        self._most = 16 / self.precision[0]  # too few bits may not bound it

    def update(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> None:
        g = self._evidence_variance(intensity(mean), variance, 1 / self.precision[0])
        self.precision = np.full(mean.size, 1 / min(g, self._most))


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


class Sparse(Prior):
    """Each entry is zero, or Gaussian. The share of non-zeros and their variance are learnt."""

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        super().__init__(guess, shape)
        self._share = 0.2
        self._slab = 1 / (self.precision[0] * self._share)

    def update(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> None:
        k = self.components
        v = variance / np.maximum(1 - variance * self.precision, 1e-9)
        mu = mean - v * (self.pull - self.precision * mean)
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
        pull = (new_mean / ratio - mu) / v
        self.precision = self.precision + 0.6 * damping * (precision - self.precision)
        self.pull = self.pull + 0.6 * damping * (pull - self.pull)


PRIORS: dict[str, type[Prior]] = {"gaussian": Gaussian, "sparse": Sparse, "smooth": Smooth}
