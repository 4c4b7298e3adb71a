"""An example of an instrument that lives outside the package: scanning ptychography."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field
from scipy import fft

from bpr_cli import InputError, Instrument, Operator


class Scan(Operator):
    """Frame j is F(probe · the object's window j), with the zero frequency at pixel (0, 0).

    The scan is a raster. It begins and ends beyond the object, which lies on an opaque mount, so
    that the edges are lit as often as the middle.
    """

    gram = "diagonal"

    def __init__(self, probe: np.ndarray, shape: tuple[int, ...], step: int) -> None:
        self._probe, self._step = probe, step
        self._margins = [(side - step, side - 1) for side in probe.shape]
        self._grid = self._windows(np.zeros(shape)).shape[:2]
        super().__init__(((self._grid[0] * self._grid[1], *probe.shape), shape), is_complex=True)

    def _windows(self, picture: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(np.pad(picture, self._margins), self._probe.shape)
        return windows[:: self._step, :: self._step]

    def _overlaid(self, windows: np.ndarray) -> np.ndarray:
        """The adjoint of `_windows`: each pixel's sum over the windows that hold it."""
        total = np.pad(np.zeros(self.signal_shape, windows.dtype), self._margins)
        (down, across), step = self._grid, self._step
        for row, column in np.ndindex(self._probe.shape):
            total[row::step, column::step][:down, :across] += windows[:, :, row, column]
        (top, _), (left, _), (rows, columns) = *self._margins, self.signal_shape
        return total[top : top + rows, left : left + columns].ravel()

    def forward(self, x: np.ndarray) -> np.ndarray:
        return fft.fft2(self._windows(x.reshape(self.signal_shape)) * self._probe).ravel()

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        exits = fft.ifft2(u.reshape(*self._grid, *self._probe.shape), norm="forward")
        return self._overlaid(exits * self._probe.conj())

    def gram_diagonal(self) -> np.ndarray:
        light = np.broadcast_to(np.abs(self._probe) ** 2, (*self._grid, *self._probe.shape))
        return self._probe.size * self._overlaid(light)


class Ptychography(Instrument):
    """Scanning ptychography with a known probe: a diffraction pattern at each position."""

    name = "scanning-ptychography"
    takes_patches = False
    file_keys = ("probe",)

    side: int = Field(default=32, ge=1, le=4096)
    """The object's side, in pixels."""
    step: int = Field(default=3, ge=1)
    """From one position of the probe to the next, in pixels."""
    probe: str | None = None
    """A file with the complex probe. By default it is 16 × 16, of random phase."""

    def _scan(self) -> Scan:
        probe = self.data
        if not self.probe:
            probe = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 16)))
        if probe.ndim != 2 or self.step > min(probe.shape):
            raise InputError(f"The probe is {probe.shape}. Give a picture as wide as the step.")
        return Scan(probe, (self.side, self.side), self.step)

    def operator(self, shape: tuple[int, ...], rng: np.random.Generator) -> Scan:
        if shape != (self.side, self.side):
            raise InputError(f"The image is {shape}, but side is {self.side}. Make them agree.")
        return self._scan()

    @property
    def frame_count(self) -> int:
        return self._scan().readings_shape[0]

    def for_frames(self, frame_shape: tuple[int, ...]) -> Scan:
        scan = self._scan()
        if frame_shape != scan.readings_shape[1:]:
            raise InputError(f"The frames are {frame_shape}. Give a probe of the same size.")
        return scan
