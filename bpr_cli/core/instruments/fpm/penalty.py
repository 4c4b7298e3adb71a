"""A penalty on the picture, such as its total variation, as a prior on its spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bpr_cli.core.instruments.fpm.operator import image_of
from bpr_cli.core.priors import Penalty


@dataclass(frozen=True)
class PicturePrior:
    """penalty(weight·x), for a penalty on the steps between pixels."""

    penalty: Penalty
    weight: float

    @classmethod
    def typical(cls, penalty: Penalty, spectrum: np.ndarray) -> "PicturePrior":
        """With the weight at which the picture's mean step costs one nat."""
        step = float(np.abs(np.diff(image_of(spectrum))).mean())
        return cls(penalty, 1 / max(step, 1e-12))

    def __call__(self, spectrum: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = self.penalty(self.weight * image_of(spectrum))
        return cost, self.weight * fft.fftshift(fft.fft2(gradient))

    def curvature(self, spectrum: np.ndarray) -> np.ndarray:
        """At each frequency, that of the sum of squared steps which pulls as hard on the whole."""
        rows, columns = (np.sin(np.pi * fft.fftshift(fft.fftfreq(n))) ** 2 for n in spectrum.shape)
        roughness = (rows[:, None] + columns).astype(np.float32)
        pull = np.vdot(self(spectrum)[1], spectrum).real
        return roughness * float(pull / (np.vdot(roughness * spectrum, spectrum).real + 1e-30))
