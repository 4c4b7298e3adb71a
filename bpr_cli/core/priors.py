"""What is assumed of the signal before any reading. A new prior needs a name at the end.

`bayes` takes the posterior mean under a `Prior`, which learns its parameters from the readings. A
`Penalty` is minus the logarithm of a prior that couples the entries, under which `ml` takes the
posterior's maximum.

A `Prior` acts on independent coefficients c, and is represented by a Gaussian site per coefficient:
exp(−precision·|c|²/2 + Re(conj(precision_mean)·c)). Variances are per real component.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.special import expit

from bpr_cli.core.vectors import intensity

# Steps between pixels that cost under this many nats are penalised as their square. That gives the
# total variation a slope at 0, and keeps gentle shading from turning into stairs.
ROUNDING = 0.02


class Prior:
    """Independent Gaussian entries of one unknown variance, which favour no direction."""

    in_dct: ClassVar[bool] = False
    """Whether the coefficients are the signal's DCT, and not its entries."""
    selects_entries: ClassVar[bool] = False
    """Whether most entries end up at zero, so that a few columns of A decide each amplitude."""

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        self.components = 2 if np.iscomplexobj(guess) else 1
        self.precision: np.ndarray = np.full(guess.size, self.components / intensity(guess).mean())
        self.precision_mean = np.zeros_like(guess)

    def update(self, mean: np.ndarray, variance: np.ndarray, damping: float) -> None:
        """Learn from the posterior's marginals, and move the sites at the pace of `damping`."""
        g = self._evidence_variance(intensity(mean), variance, 1 / self.precision[0])
        self.precision = np.full(mean.size, 1 / g)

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
        self.precision += 0.6 * damping * (precision - self.precision)
        self.precision_mean += 0.6 * damping * (precision_mean - self.precision_mean)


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


def total_variation(image: np.ndarray) -> tuple[float, np.ndarray]:
    """Σ √(|∇x|² + ε²) − ε and its gradient, for a real or complex image.

    It takes any number of dimensions. The total variation is credited to Rudin, Osher and Fatemi.
    """
    steps = np.zeros((image.ndim, *image.shape), image.dtype)
    for axis, step in enumerate(steps):
        along, lines = step.swapaxes(0, axis), image.swapaxes(0, axis)
        np.subtract(lines[1:], lines[:-1], out=along[:-1])
    size = np.sqrt(intensity(steps).sum(axis=0) + ROUNDING**2)
    steps /= size
    gradient = -steps.sum(axis=0)
    for axis, step in enumerate(steps):
        gradient.swapaxes(0, axis)[1:] += step.swapaxes(0, axis)[:-1]
    return float(size.sum()) - ROUNDING * size.size, gradient


Penalty = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a signal to its cost and that cost's gradient."""

PRIORS: dict[str, type[Prior]] = {"gaussian": Prior, "sparse": Sparse, "smooth": Smooth}
PENALTIES: dict[str, Penalty] = {"tv": total_variation}
