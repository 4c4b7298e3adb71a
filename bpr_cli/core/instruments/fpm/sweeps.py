"""Gerchberg-Saxton sweeps over the frames."""

from collections.abc import Callable, Iterable
from math import prod

import numpy as np

from bpr_cli.core.instruments.fpm.operator import Windows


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
        change = (wanted(k, size) - size) * (step / prod(windows.grid))
        factor = np.divide(change, size, out=np.zeros_like(size), where=size > 0)
        spectrum[windows.slices[k]] += windows.back(field, factor, k)
