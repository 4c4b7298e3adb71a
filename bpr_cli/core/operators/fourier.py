"""The Fourier transform of a masked or a padded signal."""

import numpy as np
from scipy import fft

from bpr_cli.core.operators.base import Operator
from bpr_cli.core.vectors import intensity


class MaskedFourier(Operator):
    """[FW₁; …; FW_k], with F the unnormalised DFT over the axes of one mask."""

    def __init__(self, masks: np.ndarray) -> None:
        super().__init__((masks.size, masks[0].size), True)
        self._masks = masks
        self.gram = "scalar" if np.allclose(intensity(masks), 1) else "diagonal"

    def forward(self, x: np.ndarray) -> np.ndarray:
        masked = self._masks * x.reshape(self._masks.shape[1:])
        return fft.fftn(masked, axes=range(1, masked.ndim), overwrite_x=True).ravel()

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        # conj(Aᵀ conj(u)): F is symmetric, and this spares a conjugated copy of the masks.
        spectra = np.conj(u, dtype=complex).reshape(self._masks.shape)
        spectra = fft.fftn(spectra, axes=range(1, spectra.ndim), overwrite_x=True)
        spectra *= self._masks
        return spectra.sum(axis=0).conj().ravel()

    def gram_diagonal(self) -> np.ndarray:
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
