"""Priors on the object. Each is made for one round, from the fit as it then stands.

Each has a `curvature` at every frequency, and `add` gives its cost and adds its slope.
"""

import numpy as np
import scipy  # its parts load on first use, and some take long
from scipy import fft

from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.operator import image_of
from bpr_cli.core.priors import Penalty
from bpr_cli.core.vectors import intensity

# Learnt from the fit itself, a prior at full weight shrinks what is weak round after round.
SPECTRAL_WEIGHT, FLATNESS_WEIGHT = 0.7, 0.3
# A local variance has this share of the mean one added, or an empty place would stay empty.
SPECTRAL_FLOOR, FLATNESS_FLOOR = 0.1, 0.01
LOCAL_PERIODS = 1.5  # the side of the square that it is taken over, in periods λ/NA


def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.ix_(*(fft.fftshift(fft.fftfreq(n)).astype(np.float32) for n in shape))


def _roughness(shape: tuple[int, ...]) -> np.ndarray:
    """The sum of squared steps between pixels, at each frequency."""
    y, x = _frequencies(shape)
    return 4 * (np.sin(np.pi * x) ** 2 + np.sin(np.pi * y) ** 2)


class SpectralPrior:
    """Σ |y|²/v, where y is the object less clear glass, whitened by its mean power at each radius.

    v is the local mean of |y|². With one v for the whole picture, strong edges would shrink.
    `information` is what the readings have on each frequency.
    """

    def __init__(self, fit: Fit, information: np.ndarray) -> None:
        self._glass = fit.glass * np.vdot(fit.glass, fit.spectrum)
        scattered, seen = fit.spectrum - self._glass, information > 0
        radii = np.hypot(*_frequencies(seen.shape)) * min(seen.shape)
        # A step of expectation maximisation: the power includes what is uncertain of it.
        power = intensity(scattered[seen]) + 2 / (information + fit.precision)[seen].astype(float)
        rings = np.rint(radii[seen]).astype(int).clip(1)
        held = np.flatnonzero(counts := np.bincount(rings))
        means = np.bincount(rings, power)[held] / counts[held]
        logs = scipy.ndimage.gaussian_filter(np.log(means), 1)
        precision = 2 * np.exp(-np.interp(radii, held, logs)) * (seen & (radii > 0))
        fit.precision = precision.astype(np.float32)
        self._root = np.sqrt(SPECTRAL_WEIGHT * fit.precision)
        period = fit.stack.optics.period * fit.stack.operator.upsampling
        local = intensity(fft.ifft2(self._root * scattered)) + 1e-30
        for _ in range(2):
            local = scipy.ndimage.uniform_filter(local, round(LOCAL_PERIODS * period), mode="wrap")
        self._weights = (1 + SPECTRAL_FLOOR) / (local / local.mean() + SPECTRAL_FLOOR)
        self.curvature = self._root**2 * self._weights.mean()

    def add(self, spectrum: np.ndarray, gradient: np.ndarray) -> float:
        scattered = spectrum - self._glass
        white = fft.ifft2(self._root * scattered, overwrite_x=True)
        white *= self._weights
        slope = fft.fft2(white, overwrite_x=True) * self._root
        gradient += slope
        return float(np.vdot(slope, scattered).real) / 2


class FlatnessPrior:
    """Σ |∇x|²/v on the picture as coarse as a frame, where v is the local mean of |∇x|².

    No dark-field frame sees the slowest frequencies, and where all bright-field bits are equal
    they bound those from one side only. This says that a region with no edge in it is flat.
    """

    def __init__(self, fit: Fit) -> None:
        grid, up = fit.windows.grid, fit.stack.operator.upsampling
        self._window = tuple(slice(n * up // 2 - n // 2, n * up // 2 + (n + 1) // 2) for n in grid)
        self._taper = np.exp(-((np.hypot(*_frequencies(grid)) * fit.stack.optics.period) ** 2))
        self._wavefront = fit.wavefront[::up, ::up]
        power = intensity(self._steps(fit.spectrum)).sum(axis=0) + 1e-12
        local = scipy.ndimage.gaussian_filter(power, 1.0, mode="wrap")
        self._weights = FLATNESS_WEIGHT / (local + FLATNESS_FLOOR * power.mean())
        self.curvature = np.zeros(fit.spectrum.shape, np.float32)
        self.curvature[self._window] = _roughness(grid) * self._taper**2 * self._weights.sum()

    def _steps(self, spectrum: np.ndarray) -> np.ndarray:
        x = image_of(spectrum[self._window] * self._taper) * self._wavefront.conj()
        return np.array([np.roll(x, -1, axis) - x for axis in (0, 1)])

    def add(self, spectrum: np.ndarray, gradient: np.ndarray) -> float:
        steps = self._steps(spectrum)
        flux = steps * self._weights
        slope = sum(np.roll(part, 1, axis) - part for axis, part in enumerate(flux))
        gradient[self._window] += fft.fftshift(fft.fft2(slope * self._wavefront)) * self._taper
        return float(np.vdot(flux, steps).real) / 2


class PicturePrior:
    """penalty(weight·x), for a penalty on the steps between pixels."""

    def __init__(self, fit: Fit, penalty: Penalty, weight: float) -> None:
        self._penalty, self._weight, self._wavefront = penalty, weight, fit.wavefront
        spectrum, roughness = fit.spectrum, _roughness(fit.spectrum.shape)
        self.add(spectrum, slope := np.zeros_like(spectrum))
        # That of the sum of squared steps which acts as hard on the whole.
        work, squares = (np.vdot(v, spectrum).real for v in (slope, roughness * spectrum))
        self.curvature = roughness * float(work / (squares + 1e-30))

    def add(self, spectrum: np.ndarray, gradient: np.ndarray) -> float:
        cost, slope = self._penalty(self._weight * image_of(spectrum) * self._wavefront.conj())
        gradient += self._weight * fft.fftshift(fft.fft2(slope * self._wavefront))
        return cost
