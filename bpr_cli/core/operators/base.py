"""What every sensing operator has, and the operators that are a matrix or a part of another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from math import prod
from typing import Any, Literal, TypeVar

import numpy as np

T = TypeVar("T")
Shape = tuple[int, ...]
Gram = Literal["full", "diagonal", "scalar"]
# Light this much fainter than the brightest is rounding.
DARK = 1e-20


class Operator(ABC):
    """A linear map from signals of length n to m amplitudes."""

    shape: tuple[int, int]
    is_complex: bool
    gram: Gram = "full"
    """The structure of AᴴA: nothing special, diagonal, or a multiple of I."""
    is_gram_exact = True
    """False where missing rows leave AᴴA that structure only in the mean."""
    solver: str | None = None
    """The solver that is made for it. With one, A is never formed and `auto` stands for that."""

    def __init__(self, shape: tuple[int | Shape, int | Shape], is_complex: bool) -> None:
        """`shape` is (m, n). In their place it may have the shapes of the stack and the picture."""
        self.readings_shape, self.signal_shape = (
            side if isinstance(side, tuple) else (side,) for side in shape
        )
        self.shape = prod(self.readings_shape), prod(self.signal_shape)
        self.is_complex = is_complex
        self._shared: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy, here or on a worker, does its own shared work."""
        return vars(self) | {"_shared": {}}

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

    def single(self) -> "Operator":
        """The same map with amplitudes in single precision, where that is faster; else itself."""
        return self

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


class RowSubset(Operator):
    """Some rows of a matrix-free operator."""

    def __init__(self, whole: Operator, keep: np.ndarray) -> None:
        super().__init__((int(keep.sum()), whole.shape[1]), whole.is_complex)
        self._whole, self._keep = whole, keep
        self.gram, self.is_gram_exact = whole.gram, False

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._whole.forward(x)[self._keep]

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return self._whole.adjoint(_padded(u, self._keep))

    def gram_diagonal(self) -> np.ndarray | None:
        diagonal = self._whole.gram_diagonal()
        return None if diagonal is None else diagonal * (self.shape[0] / self._whole.shape[0])

    def single(self) -> "RowSubset":
        return RowSubset(self._whole.single(), self._keep)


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


def _double(values: Any) -> np.ndarray:
    return np.array(values, complex if np.iscomplexobj(values) else float).ravel()


def unlit_entries(operator: Operator) -> np.ndarray | None:
    """A mask of the entries that no row sees, where the structure shows that there are some."""

    def find() -> np.ndarray | None:
        light = operator.gram_diagonal()
        if light is None or light.min() > DARK * light.max():
            return None
        return light <= DARK * light.max()

    return operator.shared("unlit", find)


class ColumnSubset(Operator):
    """An operator on some entries of a signal: those that are lit, or that are no padding."""

    def __init__(self, whole: Operator, keep: np.ndarray, shape: Shape | None = None) -> None:
        super().__init__((whole.readings_shape, shape or int(keep.sum())), whole.is_complex)
        self._whole, self._keep = whole, keep
        self.gram, self.is_gram_exact = whole.gram, whole.is_gram_exact

    def embedded(self, x: np.ndarray) -> np.ndarray:
        """The whole signal, with zeros at the other entries."""
        return _padded(x, self._keep)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._whole.forward(self.embedded(x))

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return self._whole.adjoint(u)[self._keep]

    def gram_diagonal(self) -> np.ndarray:
        return np.asarray(self._whole.gram_diagonal())[self._keep]

    def single(self) -> "ColumnSubset":
        return ColumnSubset(self._whole.single(), self._keep)


def _padded(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    whole = np.zeros(keep.size, values.dtype)
    whole[keep] = values
    return whole
