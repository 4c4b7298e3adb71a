"""Corrections to an instrument's stated geometry, and the loss's slope in them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyder

from bpr_cli.core.instruments.fpm.operator import Shape, Windows
from bpr_cli.core.instruments.fpm.optics import (
    ABERRATIONS,
    MODES,
    Optics,
    as_polynomial,
    powers,
    sines_of,
    turned,
)

# The entries of a vector of corrections. The array's are its offset in x and y over its height,
# its rotation in degrees and the logarithm of its pitch's change; defocus is in metres.
GROUPS = {"leds": slice(0, 4), "defocus": slice(4, 5), "pupil": slice(5, 5 + len(ABERRATIONS))}
SIZE = GROUPS["pupil"].stop
# The pupil's edge fades over this many frequencies while the LEDs move: a sharp one has no slope.
RIM_BINS = 1.5
# The array is first sought within this share of the NA, on a grid of this many points a side.
SEARCH_REACH, SEARCH_POINTS = 0.6, 49


@dataclass(frozen=True, eq=False)
class Geometry:
    """The optics that a vector of corrections stands for."""

    centre: np.ndarray
    """The point that the array turns about, over its height."""
    rim: float
    """As in `Optics`."""

    @classmethod
    def of(cls, stated: Optics, frame_shape: Shape) -> "Geometry":
        radius = stated.na / stated.wavelength * stated.pixel * min(frame_shape)
        return cls(stated.slopes.mean(axis=0), RIM_BINS / radius)

    def _sines(self, stated: Optics, leds: np.ndarray) -> np.ndarray:
        about_centre = turned(stated.slopes - self.centre, leds[2]) * np.exp(leds[3])
        return sines_of(self.centre + leds[:2] + about_centre)

    def corrected(self, stated: Optics, corrections: np.ndarray) -> Optics:
        leds, (defocus,), pupil = (corrections[group] for group in GROUPS.values())
        return replace(
            stated,
            sines=self._sines(stated, leds) if leds.any() else stated.sines,
            defocus=stated.defocus + defocus,
            aberrations=tuple(pupil),
            rim=self.rim,
        )

    def units(self, stated: Optics) -> np.ndarray:
        """The size of each correction that changes the fields about as much as a radian does."""
        # A disc that moves by d of its radius changes in a share d of its area, and the rim's
        # slope makes that curvature d²/rim.
        move = stated.na * np.sqrt(self.rim)
        arm = np.sqrt(((stated.slopes - self.centre) ** 2).sum(axis=1).mean()) + move
        defocus = 12**0.5 / abs(stated.defocus_phase(np.ones(1))[0])
        leds = [move, move, np.degrees(move / arm), move / arm]
        return np.array([*leds, defocus, *np.ones(len(ABERRATIONS))])

    def slope(self, stated: Optics, corrections: np.ndarray, parts: "PupilSlopes") -> np.ndarray:
        """The chain rule, from the slopes in each frame's pupil."""
        leds, h = corrections[GROUPS["leds"]], 1e-6
        moved = [self._sines(stated, leds + h * e) - self._sines(stated, leds) for e in np.eye(4)]
        by_leds = [np.vdot(parts.by_sines, change) / h for change in moved]
        modes = np.array([parts.defocus, *MODES])
        return np.array([*by_leds, *np.tensordot(modes, parts.moments, 2)])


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
            pull = by_log_pupil.real[rows, columns] / passed[rows, columns]
            by_place -= outward @ (pull / np.hypot(*outward)) / optics.rim
        self.by_sines[k] = -by_place / optics.na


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
