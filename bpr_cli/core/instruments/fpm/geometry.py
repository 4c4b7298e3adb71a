"""The loss's slopes in the optics, and a first guess at the LED array's offset."""

import numpy as np
from numpy.polynomial.polynomial import polyder

from bpr_cli.core.instruments.fpm.calibration import GROUPS, Calibration, moved
from bpr_cli.core.instruments.fpm.operator import Windows
from bpr_cli.core.instruments.fpm.optics import MODES, Optics, as_polynomial, powers, sines_of

# The array is first sought within this share of the NA, on a grid of this many points a side.
SEARCH_REACH, SEARCH_POINTS = 0.6, 49


class PupilSlopes:
    """Gathers the loss's slopes in the pupil's phase and in each LED's place."""

    def __init__(self, windows: Windows) -> None:
        self._windows, optics = windows, windows.optics
        self.defocus = as_polynomial(lambda x, y: optics.defocus_phase(x * x + y * y))
        phase = optics.defocus * self.defocus + optics.aberration_polynomial
        self._tilts = polyder(phase, axis=1), polyder(phase, axis=0)
        self.moments = np.zeros(phase.shape)
        """The slope in each coefficient of the phase, as a polynomial."""
        self.by_sines = np.zeros(optics.sines.shape)

    def add(self, k: int, spectrum: np.ndarray, gradient: np.ndarray) -> None:
        """From window k of the spectrum and frame k's gradient in it."""
        optics, (x, y) = self._windows.optics, self._windows.coordinates(k)
        by_log_pupil = gradient * spectrum.conj()
        moments = powers(y).T @ np.ascontiguousarray(by_log_pupil.imag) @ powers(x)
        self.moments += moments
        along_x, along_y = self._tilts
        by_place = np.array([np.vdot(along_x, moments[:, :-1]), np.vdot(along_y, moments[:-1])])
        if optics.rim:
            passed = np.abs(self._windows.pupils[k])
            rows, columns = np.nonzero((passed > 1e-3) & (passed < 1 - 1e-3))
            outward = np.array([x[0, columns], y[rows, 0]])
            by_passed = by_log_pupil.real[rows, columns] / passed[rows, columns]
            by_place -= outward @ (by_passed / np.hypot(*outward)) / optics.rim
        self.by_sines[k] = -by_place / optics.na

    def total(self, calibration: Calibration, stated: Optics, frames: np.ndarray) -> np.ndarray:
        """The slopes in the corrections, by the chain rule. `frames` numbers the windows."""
        leds, h = calibration.corrections[GROUPS["leds"]], 1e-6
        changes = [moved(stated, leds + h * e) - moved(stated, leds) for e in np.eye(4)]
        by_leds = [np.vdot(self.by_sines, change[frames]) / h for change in changes]
        return np.array([*by_leds, *np.tensordot([self.defocus, *MODES], self.moments, 2)])


def offset_from_brightness(stated: Optics, lit: np.ndarray, full: np.ndarray) -> np.ndarray:
    """The least offset, over the height, that puts the bright frames' LEDs inside the pupil."""
    steps = np.linspace(-1, 1, SEARCH_POINTS) * SEARCH_REACH * stated.na
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    slopes = stated.slopes
    wrong = np.empty(len(offsets))
    for index, offset in enumerate(offsets):
        inside = np.hypot(*sines_of(slopes + offset).T) <= stated.na
        wrong[index] = np.count_nonzero(np.where(inside, ~lit, full))
    best = wrong == wrong.min()
    return np.zeros(2) if best[len(offsets) // 2] else offsets[best].mean(axis=0)
