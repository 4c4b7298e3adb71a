"""A penalty on the picture, such as its total variation, as a prior on its spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.operator import image_of
from bpr_cli.core.priors import Penalty


@dataclass(frozen=True)
class PicturePrior:
    """penalty(weight·x), for a penalty on the steps between pixels."""

    penalty: Penalty
    weight: float

    def __call__(self, fit: Fit) -> tuple[float, np.ndarray]:
        cost, slope = self.penalty(self.weight * image_of(fit.spectrum) * fit.wavefront.conj())
        return cost, self.weight * fft.fftshift(fft.fft2(slope * fit.wavefront))

    def curvature(self, fit: Fit) -> np.ndarray:
        """At each frequency, that of the sum of squared steps which acts as hard on the whole."""
        spectrum = fit.spectrum
        rows, columns = (np.sin(np.pi * fft.fftshift(fft.fftfreq(n))) ** 2 for n in spectrum.shape)
        roughness = (rows[:, None] + columns).astype(np.float32)
        work = np.vdot(self(fit)[1], spectrum).real
        return roughness * float(work / (np.vdot(roughness * spectrum, spectrum).real + 1e-30))
