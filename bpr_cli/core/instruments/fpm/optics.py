"""The geometry of a Fourier ptychographic microscope: its LEDs, its pupil and its pixels.

Lengths are in metres and angles in degrees. Pairs are (x, y): x runs along columns, y along rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import floor

import numpy as np

# The pupil's phase beyond defocus, as Zernike polynomials of unit RMS, in radians. Tilt is left
# out, since it only moves the picture.
ABERRATIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "astigmatism_0": lambda x, y: 6**0.5 * (x * x - y * y),
    "astigmatism_45": lambda x, y: 6**0.5 * 2 * x * y,
    "coma_x": lambda x, y: 8**0.5 * (3 * (x * x + y * y) - 2) * x,
    "coma_y": lambda x, y: 8**0.5 * (3 * (x * x + y * y) - 2) * y,
    "trefoil_0": lambda x, y: 8**0.5 * (x * x - 3 * y * y) * x,
    "trefoil_30": lambda x, y: 8**0.5 * (3 * x * x - y * y) * y,
    "spherical": lambda x, y: 5**0.5 * (6 * (x * x + y * y) * (x * x + y * y - 1) + 1),
}
TERMS = 5  # powers 0 to 4 of x and of y hold them all


def powers(values: np.ndarray) -> np.ndarray:
    return np.vander(values.ravel(), TERMS, increasing=True).astype(values.dtype)


def as_polynomial(function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """C such that function(x, y) = Σ C[i, j]·yⁱxʲ, which is quick to evaluate on a grid."""
    nodes = np.linspace(-0.7, 0.7, TERMS)
    inverse = np.linalg.inv(powers(nodes))
    return inverse @ function(nodes[None, :], nodes[:, None]) @ inverse.T


MODES = np.array([as_polynomial(mode) for mode in ABERRATIONS.values()])


def turned(points: np.ndarray, degrees: float) -> np.ndarray:
    """The points rotated about the origin, from +x toward +y."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return points @ np.array([[cos, sin], [-sin, cos]])


def sines_of(slopes: np.ndarray) -> np.ndarray:
    """(sin θx, sin θy) of LEDs at (x, y) / height."""
    return slopes / np.sqrt(1 + (slopes**2).sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Optics:
    """All that decides a frame, apart from the object and the frame's size."""

    wavelength: float
    na: float
    pixel: float
    """A frame's pixel, at the sample."""
    sines: np.ndarray
    """A row per frame: sin θx, sin θy."""
    defocus: float = 0.0
    aberrations: tuple[float, ...] = (0.0,) * len(ABERRATIONS)
    rim: float = 0.0
    """The width over which the pupil's edge fades, as a share of its radius."""
    height: float | None = None
    """From the LEDs to the sample, where the light comes from an array."""

    @property
    def slopes(self) -> np.ndarray:
        """Each LED's (x, y) / height."""
        return self.sines / np.sqrt(1 - (self.sines**2).sum(axis=1, keepdims=True))

    @property
    def obliquity(self) -> np.ndarray:
        """Each frame's sin θ over the NA: up to 1 in bright field, and above it in dark field."""
        return np.hypot(*self.sines.T) / self.na

    @cached_property
    def is_dark(self) -> np.ndarray:
        """Which frames are dark field."""
        return self.obliquity > 1

    @property
    def edge_distance(self) -> np.ndarray:
        """From each frame's LED to the pupil's edge, over the NA."""
        return np.abs(self.obliquity - 1)

    def outward(self, chosen: np.ndarray | None = None) -> np.ndarray:
        """The numbers of the frames, or of those that a mask chooses, from the axis outward."""
        order = np.argsort(self.obliquity, kind="stable")
        return order if chosen is None else order[chosen[order]]

    def nearest(self, k: int, usable: np.ndarray, count: int) -> np.ndarray:
        """The usable frames whose LEDs are nearest to frame k's, on its side of the edge."""
        is_alike = usable & (self.is_dark == self.is_dark[k])
        others = np.flatnonzero(is_alike & (np.arange(usable.size) != k))
        return others[np.argsort(np.hypot(*(self.sines[others] - self.sines[k]).T))[:count]]

    @property
    def period(self) -> float:
        """Of the finest wave in a frame's field, λ/NA, in pixels."""
        return float(self.wavelength / self.na / self.pixel)

    @property
    def least_upsampling(self) -> int:
        """The least at which the object's spectrum holds every frame's."""
        reach = (np.abs(self.sines).max() + self.na) / self.wavelength
        return floor(2 * self.pixel * reach) + 1

    def defocus_phase(self, squared_radius: np.ndarray) -> np.ndarray:
        """The pupil's phase per metre of defocus, where its edge has a radius of 1."""
        squared = np.minimum(squared_radius * self.na**2, 1)
        # √(1 − s²) − 1, in a form that single precision can hold.
        return (-2 * np.pi / self.wavelength) * squared / (1 + np.sqrt(1 - squared))

    @cached_property
    def aberration_polynomial(self) -> np.ndarray:
        return np.tensordot(self.aberrations, MODES, 1)

    def pupil(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """P at the frequencies (x, y)·NA/λ, for a row x and a column y, in their precision."""
        squared = x * x + y * y
        phase = float(self.defocus) * self.defocus_phase(squared)
        if any(self.aberrations):
            phase += powers(y) @ self.aberration_polynomial.astype(x.dtype) @ powers(x).T
        passed = squared <= 1
        if self.rim:
            passed = ((1 - np.sqrt(squared)) / self.rim + 0.5).clip(0, 1)
        pupil = np.empty(phase.shape, np.result_type(phase, np.complex64))
        pupil.real, pupil.imag = np.cos(phase) * passed, np.sin(phase) * passed
        return pupil
