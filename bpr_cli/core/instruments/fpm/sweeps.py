"""Gerchberg-Saxton sweeps over the frames, and the start that they give."""

from collections.abc import Callable, Iterable

import numpy as np

from bpr_cli.core.instruments.fpm.loss_tables import BLURS
from bpr_cli.core.instruments.fpm.operator import Windows
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import Stack

START_SWEEPS = 3
# Within this share of the NA from the pupil's edge, an LED may be only partly inside.
NEAR_EDGE = 0.15
# The spread of log intensity that is supposed within a frame: a bright-field frame has some
# contrast about its mean, and a dark-field frame is speckle.
BRIGHT_SPREAD, DARK_SPREAD = 0.35, 1.2
CENTROID_STEP = 0.04  # in log intensity: finer than a start needs
# Readings are first taken to be this exact, in amplitude.
START_RUNG = int(np.searchsorted(BLURS, 0.06))
# Against the bright-field frames: a frame above the first share may have direct light in it, and
# one above the second has all of it.
SOME_LIGHT, FULL_LIGHT = 0.05, 0.6


def uniform(windows: Windows, amplitude: float) -> np.ndarray:
    spectrum = np.zeros(windows.shape, np.complex64)
    spectrum[windows.shape[0] // 2, windows.shape[1] // 2] = amplitude
    return spectrum


def sweep(
    windows: Windows,
    spectrum: np.ndarray,
    wanted: Callable[[int, np.ndarray], np.ndarray],
    frames: Iterable[int],
    step: float = 1.0,
) -> None:
    """Move each frame's amplitudes to `wanted(k, amplitudes)` in turn, and keep their phases."""
    for k in frames:
        field = windows.field(spectrum, k)
        size = np.abs(field)
        change = (wanted(k, size) - size) * (step / size.size)
        field *= np.divide(change, size, out=np.zeros_like(size), where=size > 0)
        spectrum[windows.slices[k]] += windows.back(field, k)


class Exposure:
    """What each frame's histogram alone says of its intensities."""

    def __init__(self, stack: Stack) -> None:
        self.ratios, dark = _centroids(stack, DARK_SPREAD)
        """Each frame's typical intensity over its level."""
        self.brightness = self.ratios / stack.typical_scales
        count = max(int((~stack.optics.is_dark).sum()), 1)
        self.direct = float(np.median(np.sort(self.brightness)[-count:]))
        """The intensity of a bright-field frame."""
        self.lit = self.brightness > SOME_LIGHT * self.direct
        self.full = self.brightness > FULL_LIGHT * self.direct
        # Unequal LEDs would otherwise be explained by structure in the object.
        evened = np.sqrt(self.direct / self.brightness)[:, None]
        self._roots = dark, _centroids(stack, BRIGHT_SPREAD)[1] * evened.astype(np.float32)
        self._stack = stack

    def agrees_with(self, optics: Optics) -> np.ndarray:
        """Which frames are bright or dark as these optics say, and not half lit at the edge."""
        is_near = optics.edge_distance < NEAR_EDGE
        bright, dark = np.where(is_near, [self.full, ~self.lit], [self.lit, ~self.full])
        return np.where(optics.is_dark, dark, bright)

    def start(self, windows: Windows) -> np.ndarray:
        """A first spectrum: sweeps from a uniform object, on each reading's mean amplitude."""
        stack, optics = self._stack, windows.optics
        roots = np.where(optics.is_dark[:, None], *self._roots)

        def wanted(k: int, size: np.ndarray) -> np.ndarray:
            known = roots[k].take(stack.codes[k], mode="clip") / np.sqrt(stack.scales[k])
            return np.where(stack.codes[k] == stack.law.dead, size, known)

        is_clear = self.agrees_with(optics) & (optics.edge_distance >= optics.rim / 2)
        spectrum = uniform(windows, np.sqrt(self.direct))
        for _ in range(START_SWEEPS):
            sweep(windows, spectrum, wanted, optics.outward(is_clear))
        return spectrum


def _centroids(stack: Stack, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's median ratio, and its mean root ratio by code, if ratios are log-normal."""
    law = stack.law
    thin = max(round(CENTROID_STEP / law.step), 1)
    z, chances = law.z[::thin], law.chances(START_RUNG)[:, ::thin] + 1e-9
    prior = np.exp(-0.5 * ((z[:, None] - z) / spread) ** 2)
    prior /= prior.sum(axis=0)
    mass = chances @ prior
    best = (stack.histograms @ np.log(mass)).argmax(axis=1)
    roots = (chances * np.exp(z / 2)) @ prior[:, best] / mass[:, best]
    return np.exp(z[best]), roots.T.astype(np.float32)
