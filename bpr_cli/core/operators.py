"""Sensing operators: a forward map u = Ax and its adjoint."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Literal, TypeVar

import numpy as np
from scipy import fft

T = TypeVar("T")
Gram = Literal["full", "diagonal", "scalar"]


class Operator(ABC):
    """A linear map from signals of length n to m amplitudes."""

    shape: tuple[int, int]
    is_complex: bool
    gram: Gram = "full"
    """The structure of AᴴA: nothing special, diagonal, or a multiple of I."""

    def __init__(self, shape: tuple[int, int], is_complex: bool) -> None:
        self.shape = shape
        self.is_complex = is_complex
        self._shared: dict[Hashable, Any] = {}

    @abstractmethod
    def forward(self, x: np.ndarray) -> np.ndarray:
        """Ax."""

    @abstractmethod
    def adjoint(self, u: np.ndarray) -> np.ndarray:
        """Aᴴu."""

    def matrix(self) -> np.ndarray:
        """A as an m × n array, formed once. Do not write to it."""
        return self.shared("matrix", self._form_matrix)

    def gram_diagonal(self) -> np.ndarray | None:
        """The diagonal of AᴴA where the operator's structure makes that all of it."""
        return None

    def rows(self, keep: np.ndarray) -> "Operator":
        """The operator of the measurements that the boolean mask keeps."""
        return RowSubset(self, keep)

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Work that depends on A alone, done once for all the problems that share it."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def _form_matrix(self) -> np.ndarray:
        matrix = np.empty(self.shape, complex if self.is_complex else float)
        for j in range(self.shape[1]):
            matrix[:, j] = self.forward(np.eye(1, self.shape[1], j)[0])
        return matrix


class Dense(Operator):
    """A matrix held in memory."""

    def __init__(self, matrix: np.ndarray) -> None:
        super().__init__((matrix.shape[0], matrix.shape[1]), np.iscomplexobj(matrix))
        self._matrix = np.ascontiguousarray(matrix, complex if self.is_complex else float)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._matrix @ x

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return (u.conj() @ self._matrix).conj()

    def matrix(self) -> np.ndarray:
        return self._matrix

    def rows(self, keep: np.ndarray) -> "Dense":
        return Dense(self._matrix[keep])


class Wrapped(Operator):
    """A SciPy `LinearOperator`."""

    def __init__(self, linear: Any) -> None:
        super().__init__(linear.shape, np.issubdtype(linear.dtype, np.complexfloating))
        self._linear = linear

    def forward(self, x: np.ndarray) -> np.ndarray:
        return _double(self._linear.matvec(x))

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return _double(self._linear.rmatvec(u))


class RowSubset(Operator):
    """Some rows of a matrix-free operator."""

    def __init__(self, whole: Operator, keep: np.ndarray) -> None:
        super().__init__((int(keep.sum()), whole.shape[1]), whole.is_complex)
        self._whole = whole
        self._keep = keep

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._whole.forward(x)[self._keep]

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        padded = np.zeros(self._whole.shape[0], u.dtype)
        padded[self._keep] = u
        return self._whole.adjoint(padded)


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


def intensity(u: np.ndarray) -> np.ndarray:
    """|u|², without the square root that `abs` would take."""
    return u.real**2 + u.imag**2 if u.dtype.kind == "c" else u * u


def _double(values: Any) -> np.ndarray:
    return np.array(values, complex if np.iscomplexobj(values) else float).ravel()
