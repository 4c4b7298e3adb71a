"""The Fourier transform of a masked or a padded signal."""

from copy import copy

import numpy as np
from scipy import fft

from bpr_cli.core.operators.base import Operator
from bpr_cli.core.vectors import intensity

# Amplitudes transformed at a time, so that they stay in the cache. A larger frame goes alone.
BLOCK = 2**15


class MaskedFourier(Operator):
    """[FW₁; …; FW_k], with F the unnormalised DFT over the axes of one mask."""

    def __init__(self, masks: np.ndarray) -> None:
        super().__init__((masks.shape, masks.shape[1:]), True)
        self._masks, self._axes = masks, range(1, masks.ndim)
        self._dtype: np.dtype = np.dtype(complex)
        step = max(BLOCK // self.shape[1], 1)
        self._groups = [slice(i, i + step) for i in range(0, len(masks), step)]
        is_unit = all(np.allclose(intensity(masks[group]), 1) for group in self._groups)
        self.gram = "scalar" if is_unit else "diagonal"

    def forward(self, x: np.ndarray) -> np.ndarray:
        signal = x.reshape(self._masks.shape[1:]).astype(self._dtype)
        u, scratch = np.empty(self._masks.shape, self._dtype), self._scratch()
        for group in self._groups:
            masks = self._masks[group]
            masked = np.multiply(masks, signal, out=scratch[: len(masks)])
            u[group] = fft.fftn(masked, axes=self._axes, overwrite_x=True)
        return u.ravel()

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        # conj(Aᵀ conj(u)): F is symmetric, and this spares a conjugated copy of the masks.
        frames, scratch = u.reshape(self._masks.shape), self._scratch()
        total = np.zeros(scratch.shape[1:], self._dtype)
        for group in self._groups:
            masks = self._masks[group]
            spectra = np.conj(frames[group], out=scratch[: len(masks)], casting="same_kind")
            spectra = fft.fftn(spectra, axes=self._axes, overwrite_x=True)
            spectra = spectra * masks
            total += spectra[0] if len(spectra) == 1 else spectra.sum(axis=0)
        return np.conj(total, dtype=complex).ravel()

    def _scratch(self) -> np.ndarray:
        """Room for one group. Rows that lie a power of two apart would collide in the cache."""
        *others, width = self._masks[self._groups[0]].shape
        return np.empty((*others, width + 8 * (width % 128 == 0)), self._dtype)[..., :width]

    def single(self) -> "MaskedFourier":
        return self.shared("single", self._in_single_precision)

    def _in_single_precision(self) -> "MaskedFourier":
        twin = copy(self)
        twin._masks = self._masks.astype(np.complex64 if self._masks.dtype.kind == "c" else "f4")
        twin._dtype = np.dtype(np.complex64)
        return twin

    def gram_diagonal(self) -> np.ndarray:
        if self.gram == "scalar":
            return np.full(self.shape[1], float(self.shape[0]))
        return self.shape[1] * intensity(self._masks).sum(axis=0).ravel()


class OversampledFourier(Operator):
    """The unnormalised DFT of a signal padded with zeros."""

    gram = "scalar"

    def __init__(self, signal_shape: tuple[int, ...], padded_shape: tuple[int, ...]) -> None:
        super().__init__((int(np.prod(padded_shape)), int(np.prod(signal_shape))), True)
        self._signal_shape = signal_shape
        self._padded_shape = padded_shape

    def forward(self, x: np.ndarray) -> np.ndarray:
        axes = range(len(self._padded_shape))
        return fft.fftn(x.reshape(self._signal_shape), self._padded_shape, axes).ravel()

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        whole = fft.ifftn(u.reshape(self._padded_shape), norm="forward")
        return whole[tuple(slice(side) for side in self._signal_shape)].ravel()

    def gram_diagonal(self) -> np.ndarray:
        return np.full(self.shape[1], float(self.shape[0]))
