"""Pieces of the solvers that work on the lifted matrix X = xxᴴ. The Aᵢ are never formed."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from bpr_cli.core.numerics.gram import quadratic_forms, weighted_gram
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import intensity

# The kernel Tr(AᵢAⱼ) has m² entries. This cap (32 MiB) keeps memory O(mn + n²).
MAX_KERNEL_ROWS = 2048
# Rows formed at a time, so that the temporaries stay in the cache.
KERNEL_BLOCK = 64


class Lifting:
    """The maps w ↦ Σ wᵢAᵢ and w ↦ Tr(Aᵢ Σⱼ wⱼAⱼ), for weights on a subset of the rows.

    A and τ are scaled to order one, so that eighth powers neither overflow nor vanish. The factors
    are powers of two, which leaves every rounding as it was.
    """

    def __init__(self, problem: Problem) -> None:
        operator = problem.operator
        self.field = problem.field
        self.row_unit = operator.shared("lifted unit", lambda: _unit(abs(operator.matrix()).max()))
        self.A = operator.shared("lifted rows", lambda: operator.matrix() / self.row_unit)
        amplitude_unit = _unit(
            sqrt(np.max(problem.detector.pivot(problem.readings, problem.levels)))
        )
        self.intensity_unit = amplitude_unit**2
        self.signal_unit = amplitude_unit / self.row_unit
        self._kernel: np.ndarray | None = None
        if len(self.A) <= min(MAX_KERNEL_ROWS, self.A.shape[1] ** 2):
            self._kernel = operator.shared(("kernel", self.field), self._form_kernel)

    def _form_kernel(self) -> np.ndarray:
        A = self.A
        kernel = np.empty((len(A), len(A)))
        both_signs = self.field == "real" and np.iscomplexobj(A)
        for start in range(0, len(A), KERNEL_BLOCK):
            rows = A[start : start + KERNEL_BLOCK]
            block = intensity(rows.conj() @ A.T)
            if both_signs:
                block = (block + intensity(rows @ A.T)) / 2
            kernel[start : start + KERNEL_BLOCK] = block
        return kernel

    def combine(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weighted_gram(self.A.take(rows, axis=0), weights, self.field)

    def traces(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self._kernel is None:
            return quadratic_forms(self.A, self.combine(rows, weights))
        if 3 * rows.size < len(self.A):
            return weights.dot(self._kernel.take(rows, axis=0))
        return self._kernel.dot(np.bincount(rows, weights, len(self.A)))


def _unit(size: float) -> float:
    return float(2.0 ** np.frexp(size)[1])


def momentum_weights(enabled: bool) -> Iterator[float]:
    """θᵗ⁺¹(1/θᵗ − 1), with θ⁰ = 1 and θᵗ⁺¹ = 2 / (1 + √(1 + 4/(θᵗ)²))."""
    theta = 1.0
    while True:
        theta, previous = 2 / (1 + sqrt(1 + 4 / theta**2)), theta
        yield theta * (1 / previous - 1) if enabled else 0.0
