"""What a solver may see."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.core.operators import Dense, Gram, Operator

SignalField = Literal["real", "complex"]

# The largest matrix that a solver may form from an operator, and the largest n × n work.
MAX_FORMED_ENTRIES = 2**25
MAX_SQUARE_SIDE = 4096


@dataclass(frozen=True)
class Layout:
    """The size and structure of a problem, known before any of it is drawn."""

    m: int
    n: int
    field: SignalField
    complex_rows: bool
    in_memory: bool
    gram: Gram = "full"
    """The structure of AᴴA."""

    @property
    def fits_dense(self) -> bool:
        """Whether A and an n × n matrix can be held and factored."""
        formable = self.in_memory or self.m * self.n <= MAX_FORMED_ENTRIES
        return formable and self.n <= MAX_SQUARE_SIDE

    @property
    def unknowns(self) -> int:
        """The real numbers to be found."""
        return self.n * (2 if self.field == "complex" else 1)

    def require_identifiable(self) -> None:
        if self.field == "complex" and not self.complex_rows:
            raise InputError(
                "a real sensing matrix gives a complex signal and its conjugate the same bits, so "
                "no solver can recover it. Use complex sensing, or a real signal."
            )


@dataclass(frozen=True)
class Problem:
    """bits[i] = +1 where |(Ax)[i]|² + noise exceeds thresholds[i], else -1."""

    operator: Operator
    bits: np.ndarray
    thresholds: np.ndarray
    field: SignalField
    signal_shape: tuple[int, ...]

    @property
    def layout(self) -> Layout:
        return layout_of(self.operator, self.field)

    @property
    def dtype(self) -> type:
        return complex if self.field == "complex" else float

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        """Aᴴu, projected on the signal's field."""
        return in_field(self.operator.adjoint(u), self.field)


def layout_of(operator: Operator, field: SignalField) -> Layout:
    in_memory = isinstance(operator, Dense)
    return Layout(*operator.shape, field, operator.is_complex, in_memory, operator.gram)


def in_field(values: np.ndarray, field: SignalField) -> np.ndarray:
    return values if field == "complex" else np.ascontiguousarray(values.real)


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
    """Independent entries of unit variance, circular if complex."""
    if not is_complex:
        return rng.standard_normal(shape)
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
