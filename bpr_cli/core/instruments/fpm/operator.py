"""Fourier ptychography: each frame sees one disc of the object's spectrum."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.operators.base import Operator

Shape = tuple[int, int]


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
        self.pupils = [optics.pupil(*self.coordinates(k)) for k in range(len(self))]

    def __len__(self) -> int:
        return len(self.slices)

    def coordinates(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies of window k over NA/λ: a row of x and a column of y."""
        y, x = (
            ((start + np.arange(side)) / radius).astype(self._buffer.real.dtype)
            for start, side, radius in zip(self._starts[k], self._sides, self._radius, strict=True)
        )
        return x[None, :], y[:, None]

    def carrier(self, k: int) -> np.ndarray:
        """The factor of unit modulus that `field` leaves out."""
        y, x = (
            np.exp(2j * np.pi * start * np.arange(side) / side)
            for start, side in zip(self._starts[k], self.frame_shape, strict=True)
        )
        return np.outer(y, x)

    def field(self, spectrum: np.ndarray, k: int) -> np.ndarray:
        """Frame k's field, in the buffer that the next call overwrites."""
        (rows, columns), buffer = self._sides, self._buffer
        buffer.fill(0)
        np.multiply(spectrum[self.slices[k]], self.pupils[k], out=buffer[:rows, :columns])
        # Columns beyond the pupil are zero, and need no transform.
        _transform(fft.ifft, buffer[:, :columns], axis=0, norm="forward")
        height, width = self.frame_shape
        _transform(fft.ifft, buffer[:height], axis=1, norm="forward")
        return buffer[:height, :width]

    def back(self, field: np.ndarray, factor: np.ndarray, k: int) -> np.ndarray:
        """The adjoint of `field` at field·factor, as window k of a spectrum."""
        (rows, columns), (height, width), buffer = self._sides, self.frame_shape, self._buffer
        np.multiply(field, factor, out=buffer[:height, :width])
        buffer[height:] = buffer[:height, width:] = 0
        _transform(fft.fft, buffer[:height], axis=1)
        _transform(fft.fft, buffer[:, :columns], axis=0)
        return buffer[:rows, :columns] * self.pupils[k].conj()

    def coverage(self, weights: np.ndarray | None = None) -> np.ndarray:
        """At each frequency, the number of frames that see it, or the sum of their weights."""
        total = np.zeros(self.shape, self._buffer.real.dtype)
        for k, (window, pupil) in enumerate(zip(self.slices, self.pupils, strict=True)):
            total[window] += (pupil != 0) * (1 if weights is None else weights[k])
        return total


def image_of(spectrum: np.ndarray) -> np.ndarray:
    """The picture of a centred spectrum, in its shape and precision."""
    return fft.ifft2(fft.ifftshift(spectrum), norm="forward")


def _transform(transform: Callable[..., np.ndarray], values: np.ndarray, **options: Any) -> None:
    """In place. SciPy's own back end does so unasked, but no back end has to."""
    result = transform(values, overwrite_x=True, **options)
    if not np.may_share_memory(result, values):
        values[...] = result


class FourierPtychography(Operator):
    """The fields of all frames, one after another: F⁻¹[P(f)·X(f + s/λ)] for each LED's s.

    The object is periodic, and has `upsampling` times a frame's rows and columns. The solver `fpm`
    takes the optics from here, and gives the object a margin.
    """

    solver = "fpm"
    calibration: Calibration | None = None

    def __init__(
        self, optics: Optics, frame_shape: Shape, upsampling: int, live: np.ndarray | None = None
    ) -> None:
        self.optics, self.frame_shape, self.upsampling = optics, frame_shape, upsampling
        self.object_shape = (frame_shape[0] * upsampling, frame_shape[1] * upsampling)
        self.stack_shape = (len(optics.sines), *frame_shape)
        self.live = np.broadcast_to(True, self.stack_shape) if live is None else live
        """The pixels that are measurements."""
        # A mask that is one value, broadcast, may be far too large to count.
        is_whole = not any(self.live.strides) and self.live[:1, :1, :1].all()
        m = self.stack_shape if is_whole else int(np.count_nonzero(self.live))
        super().__init__((m, self.object_shape), True)

    def rows(self, keep: np.ndarray) -> "FourierPtychography":
        live = self.live.copy()
        live[self.live] = keep
        return self.like(self.optics, live)

    def part(self, rows: slice, columns: slice) -> "FourierPtychography":
        """For a tile or a crop of the frames, lit at the angles of its own place.

        The optical axis goes through the centre of the whole frames.
        """
        y, x = (
            (sum(cut.indices(side)[:2]) - side) / 2 * self.optics.pixel
            for cut, side in zip((rows, columns), self.frame_shape, strict=True)
        )
        return self.like(self.optics.seen_from(x, y), self.live[:, rows, columns])

    def calibrated(self, calibration: Calibration | None) -> "FourierPtychography":
        """With what was found on another part of the field, which `fpm` then takes as it is."""
        other = self.like(self.optics, self.live)
        other.calibration = calibration
        return other

    def like(self, optics: Optics, live: np.ndarray) -> "FourierPtychography":
        other = FourierPtychography(optics, (live.shape[1], live.shape[2]), self.upsampling, live)
        other.calibration = self.calibration
        return other

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.optics, self.frame_shape, self.object_shape, complex)

    def spectrum(self, x: np.ndarray) -> np.ndarray:
        return fft.fftshift(fft.fft2(x.reshape(self.object_shape), norm="forward"))

    def image(self, spectrum: np.ndarray) -> np.ndarray:
        """The object, as a vector, from its centred spectrum."""
        return image_of(spectrum).astype(complex).ravel()

    def forward(self, x: np.ndarray) -> np.ndarray:
        spectrum, windows = self.spectrum(x), self._windows
        fields = np.empty(self.stack_shape, complex)
        for k, field in enumerate(fields):
            np.multiply(windows.field(spectrum, k), windows.carrier(k), out=field)
        return fields[self.live]

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        spectrum, windows = np.zeros(self.object_shape, complex), self._windows
        fields = np.zeros(self.stack_shape, complex)
        fields[self.live] = u
        for k, field in enumerate(fields):
            spectrum[windows.slices[k]] += windows.back(field, windows.carrier(k).conj(), k)
        return self.image(spectrum) / self.shape[1]
