"""Priors for expectation propagation. Each learns its parameters from the readings.

A prior acts on independent coefficients c, and is represented by a Gaussian site per coefficient:
exp(−precision·|c|²/2 + Re(conj(precision_mean)·c)). Variances are per real component.
"""

from typing import ClassVar

import numpy as np

from bpr_cli.core.vectors import intensity


class Prior:
    """Independent Gaussian entries of one unknown variance, which favour no direction."""

    in_dct: ClassVar[bool] = False
    """Whether the coefficients are the signal's DCT, and not its entries."""
    selects_entries: ClassVar[bool] = False
    """Whether most entries end up at zero, so that a few columns of A decide each amplitude."""
    precision: np.ndarray
    precision_mean: np.ndarray

    def __init__(self, guess: np.ndarray, shape: tuple[int, ...]) -> None:
        self.components = 2 if np.iscomplexobj(guess) else 1
        self.precision = np.full(guess.size, self.components / intensity(guess).mean())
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
