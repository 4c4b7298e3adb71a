"""A sensing matrix held in memory."""

import numpy as np

from bpr_cli.core.operators.base import Operator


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
