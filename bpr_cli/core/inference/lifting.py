"""Pieces of the solvers that work on the lifted matrix X = xxᴴ. The Aᵢ are never formed."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from bpr_cli.core.numerics.eigenpairs import top_eigenpair
from bpr_cli.core.numerics.kernels import isolated_factor, sum_rows
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import in_field, intensity, quadratic_forms, weighted_gram

# The kernel Tr(AᵢAⱼ) has m² entries. This cap (16 MiB) keeps memory O(mn + n²).
MAX_KERNEL_ROWS = 2048
# Rows formed at a time, so that the temporaries stay in the cache.
KERNEL_BLOCK = 80


class Lifting:
    """Sums Σ wᵢAᵢ over distinct rows: as a matrix, through their traces, and projected.

    A and τ are scaled to order one, so that eighth powers neither overflow nor vanish. The factors
    are powers of two, which leaves every rounding as it was.
    """

    def __init__(self, problem: Problem) -> None:
        operator = problem.operator
        self.field = problem.field
        self.row_unit = operator.shared("lifted unit", lambda: _unit(abs(operator.matrix()).max()))
        self.A = operator.shared(
            "lifted rows", lambda: np.ascontiguousarray(operator.matrix()) / self.row_unit
        )
        amplitude_unit = _unit(
            sqrt(np.max(problem.detector.pivot(problem.readings, problem.levels)))
        )
        self.intensity_unit = amplitude_unit**2
        self.signal_unit = amplitude_unit / self.row_unit
        self._kernel: np.ndarray | None = None
        if len(self.A) <= min(MAX_KERNEL_ROWS, self.A.shape[1] ** 2):
            self._kernel = operator.shared(("kernel", self.field), self._form_kernel)
        self._norm = operator.shared(("lifted norm", self.field), self._form_norm)

    def _form_kernel(self) -> np.ndarray:
        """In single precision, since reading it from memory is what an iteration waits for."""
        A = self.A.astype(np.complex64 if np.iscomplexobj(self.A) else np.float32)
        kernel = np.empty((len(A), len(A)), np.float32)
        for start in range(0, len(A), KERNEL_BLOCK):
            block = slice(start, start + KERNEL_BLOCK)
            kernel[block, start:] = traces = self._pair_traces(A[block], A[start:])
            kernel[start:, block] = traces.T
        return kernel

    def _pair_traces(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Tr(AᵢAⱼ) for each row i of `some` and j of `others`."""
        traces = intensity(some @ others.conj().T)
        if self.field == "real" and np.iscomplexobj(some):
            return (traces + intensity(some @ others.T)) / 2
        return traces

    def combine(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weighted_gram(self.A.take(rows, axis=0), weights, self.field)

    def traces(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Tr(Aᵢ Σⱼ wⱼAⱼ) for every i, to about single precision."""
        if self._kernel is not None and (fast := sum_rows(self._kernel, rows, weights)) is not None:
            return fast
        if 2 * rows.size < self.A.shape[1]:
            return self._pair_traces(self.A, self.A.take(rows, axis=0)).dot(weights)
        return quadratic_forms(self.A, self.combine(rows, weights))

    def project(
        self, x: np.ndarray, x_old: np.ndarray, beta: float, rows: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The factor of P_rank-1(Y + Σ wᵢAᵢ), where Y = (1 + β)xxᴴ − β x_old x_oldᴴ.

        P keeps the largest algebraic eigenvalue, clipped at 0. The matrix is seldom formed.
        """
        factor = isolated_factor(self.A, rows, weights, x, x_old, beta, self._norm)
        if factor is not None:
            return factor
        Y = (1 + beta) * np.outer(x, x.conj()) - beta * np.outer(x_old, x_old.conj())
        ahead = x + beta * (x - x_old)
        value, direction = top_eigenpair(Y + self.combine(rows, weights), ahead)
        return direction * sqrt(max(value, 0.0))

    def _form_norm(self) -> float:
        """An upper bound on ‖Ax‖² over the unit signals: the 16-norm of the eigenvalues of AᴴA."""
        A = self.A
        gram = in_field(A.conj().T @ A, self.field) if len(A) >= A.shape[1] else A @ A.conj().T
        return float(np.linalg.norm(np.linalg.matrix_power(gram, 8))) ** (1 / 8)


def _unit(size: float) -> float:
    return float(2.0 ** np.frexp(size)[1])


def momentum_weights(enabled: bool) -> Iterator[float]:
    """The β of each Yᵗ: 0, then θᵗ⁺¹(1/θᵗ − 1), with θ⁰ = 1 and θᵗ⁺¹ = 2/(1 + √(1 + 4/(θᵗ)²))."""
    theta = 1.0
    yield 0.0
    while True:
        theta, previous = 2 / (1 + sqrt(1 + 4 / theta**2)), theta
        yield theta * (1 / previous - 1) if enabled else 0.0
