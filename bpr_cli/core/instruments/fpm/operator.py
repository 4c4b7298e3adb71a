"""Fourier ptychography: each frame sees one disc of the object's spectrum."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod

import numpy as np
from scipy import fft

from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.optics import Optics, sines_of
from bpr_cli.core.operators.base import Operator, Shape

# These work in place, and NumPy then skips the assignment of their result.
_fft = partial(fft.fft, overwrite_x=True)
_ifft = partial(fft.ifft, norm="forward", overwrite_x=True)


class Windows:
    """The frames' windows on a centred spectrum, in which a uniform object is 1 at the centre.

    The pupil is moved over the spectrum, and not the spectrum under the pupil, so an LED need not
    fall on the grid of frequencies. A field lacks its carrier, which no intensity shows.
    Work is done a frame at a time in one buffer, so that it stays in the cache. The object repeats
    after a `grid` of a frame's pixels, and a frame is the first rows and columns of that.
    """

    def __init__(
        self,
        optics: Optics,
        frame_shape: Shape,
        shape: Shape,
        dtype: type = np.complex64,
        grid: Shape | None = None,
    ) -> None:
        self.optics, self.frame_shape, self.shape = optics, frame_shape, shape
        self.grid = grid = grid or frame_shape
        per_sine = np.array(grid) * optics.pixel / optics.wavelength
        self._radius = optics.na * per_sine
        reach = self._radius * (1 + optics.rim / 2)
        self._sides = np.minimum(np.floor(2 * reach).astype(int) + 1, grid)
        centres = optics.sines[:, ::-1] * per_sine + np.array(shape) // 2
        corners = np.ceil(centres - np.minimum(reach, self._sides / 2)).astype(int)
        corners = np.clip(corners, 0, shape - self._sides)
        self._starts = corners - centres
        rows, columns = self._sides
        self.slices = [np.s_[r : r + rows, c : c + columns] for r, c in corners.tolist()]
        self._buffer: np.ndarray = np.empty(grid, dtype)
        self.pupils = [optics.pupil(*self.coordinates(k)) for k in range(len(corners))]

    def coordinates(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies of window k over NA/λ: a row of x and a column of y."""
        y, x = (
            ((start + np.arange(side)) / radius).astype(self._buffer.real.dtype)
            for start, side, radius in zip(self._starts[k], self._sides, self._radius, strict=True)
        )
        return x[None, :], y[:, None]

    def carrier(self, k: int) -> np.ndarray:
        """The factor of unit modulus that `field` leaves out."""
        axes = zip(self._starts[k], self.frame_shape, strict=True)
        return np.outer(*(np.exp(2j * np.pi * start * np.arange(n) / n) for start, n in axes))

    def field(self, spectrum: np.ndarray, k: int) -> np.ndarray:
        """Frame k's field, in the buffer that the next call overwrites."""
        (rows, columns), (height, width), buffer = self._sides, self.frame_shape, self._buffer
        buffer.fill(0)
        np.multiply(spectrum[self.slices[k]], self.pupils[k], out=buffer[:rows, :columns])
        # Columns beyond the pupil are zero, and need no transform.
        buffer[:, :columns] = _ifft(buffer[:, :columns], axis=0)
        buffer[:height] = _ifft(buffer[:height], axis=1)
        return buffer[:height, :width]

    def back(self, field: np.ndarray, factor: np.ndarray, k: int) -> np.ndarray:
        """The adjoint of `field` at field·factor, as window k of a spectrum."""
        (rows, columns), (height, width), buffer = self._sides, self.frame_shape, self._buffer
        np.multiply(field, factor, out=buffer[:height, :width])
        buffer[height:] = buffer[:height, width:] = 0
        buffer[:height] = _fft(buffer[:height], axis=1)
        buffer[:, :columns] = _fft(buffer[:, :columns], axis=0)
        return buffer[:rows, :columns] * self.pupils[k].conj()

    def coverage(self, weights: np.ndarray | None = None) -> np.ndarray:
        """At each frequency, the number of frames that see it, or the sum of their weights."""
        total = np.zeros(self.shape, self._buffer.real.dtype)
        for k, (window, pupil) in enumerate(zip(self.slices, self.pupils, strict=True)):
            total[window] += (pupil != 0) * (1 if weights is None else weights[k])
        return total

    def sweep(
        self,
        spectrum: np.ndarray,
        wanted: Callable[[int, np.ndarray], np.ndarray],
        frames: Iterable[int],
        step: float = 1.0,
    ) -> None:
        """Gerchberg-Saxton: move each frame's amplitudes to `wanted(k, amplitudes)` in turn."""
        for k in frames:
            field = self.field(spectrum, k)
            size = np.abs(field)
            change = (wanted(k, size) - size) * (step / prod(self.grid))
            factor = np.divide(change, size, out=np.zeros_like(size), where=size > 0)
            spectrum[self.slices[k]] += self.back(field, factor, k)


def spectrum_of(image: np.ndarray) -> np.ndarray:
    """Centred, and scaled as `Windows` takes it."""
    return fft.fftshift(fft.fft2(image, norm="forward"))


def image_of(spectrum: np.ndarray) -> np.ndarray:
    return fft.ifft2(fft.ifftshift(spectrum), norm="forward")


@dataclass(eq=False)
class FourierPtychography(Operator):
    """The fields of all frames, one after another: F⁻¹[P(f)·X(f + s/λ)] for each LED's s.

    The object is periodic, and has `upsampling` times a frame's rows and columns. The solver `fpm`
    takes the optics from here, and gives the object a margin.
    """

    solver = "fpm"

    optics: Optics
    upsampling: int
    live: np.ndarray
    """The pixels of the stack that are measurements."""
    calibration: Calibration | None = None
    """What was found on another part of the field, which `fpm` then takes as it is."""

    def __post_init__(self) -> None:
        live, self.frame_shape = self.live, self.live.shape[1:]
        # A mask that is one value, broadcast, may be far too large to count.
        is_whole = not any(live.strides) and live[:1, :1, :1].all()
        m = live.shape if is_whole else int(np.count_nonzero(live))
        super().__init__((m, tuple(side * self.upsampling for side in self.frame_shape)), True)

    def rows(self, keep: np.ndarray) -> "FourierPtychography":
        live = self.live.copy()
        live[self.live] = keep
        return replace(self, live=live)

    def part(self, rows: slice, columns: slice) -> "FourierPtychography":
        """For a tile or a crop of the frames, lit at the angles of its own place.

        The optical axis goes through the centre of the whole frames. Plane waves, which have no
        height, have the same angles everywhere.
        """
        optics, cuts = self.optics, zip((rows, columns), self.frame_shape, strict=True)
        y, x = ((sum(cut.indices(side)[:2]) - side) / 2 * optics.pixel for cut, side in cuts)
        if optics.height:
            slopes = optics.slopes - np.array([x, y]) / optics.height
            optics = replace(optics, sines=sines_of(slopes))
        return replace(self, optics=optics, live=self.live[:, rows, columns])

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.optics, self.frame_shape, self.signal_shape, complex)

    def forward(self, x: np.ndarray) -> np.ndarray:
        spectrum = spectrum_of(x.reshape(self.signal_shape))
        fields = np.empty(self.live.shape, complex)
        for k in range(len(fields)):
            fields[k] = self._windows.field(spectrum, k) * self._windows.carrier(k)
        return fields[self.live]

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        spectrum, windows = np.zeros(self.signal_shape, complex), self._windows
        fields = np.zeros(self.live.shape, complex)
        fields[self.live] = u
        for k, field in enumerate(fields):
            spectrum[windows.slices[k]] += windows.back(field, windows.carrier(k).conj(), k)
        return image_of(spectrum).ravel() / self.shape[1]
