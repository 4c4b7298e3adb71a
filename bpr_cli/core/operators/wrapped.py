"""A user's matrix-free operator."""

from typing import Any

import numpy as np

from bpr_cli.core.operators.base import Operator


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
