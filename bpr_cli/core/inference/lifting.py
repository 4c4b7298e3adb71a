"""Pieces of the solvers that work on the lifted matrix X = xxᴴ. The Aᵢ are never formed."""

from collections.abc import Iterator
from functools import cached_property
from math import inf, sqrt

import numpy as np
from scipy.linalg import blas

from bpr_cli.core.numerics.eigenpairs import isolated_eigenpair, top_eigenpair
from bpr_cli.core.numerics.gram import quadratic_forms, weighted_gram
from bpr_cli.core.operators.layout import Layout, needs_dense
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import energy, in_field, intensity

# The kernel Tr(AᵢAⱼ) has m² entries. This cap (16 MiB) keeps memory O(mn + n²).
MAX_KERNEL_ROWS = 2048
# Rows formed at a time, so that the temporaries stay in the cache.
KERNEL_BLOCK = 64
# Gathering a row of the kernel costs as much as this many rows of a symmetric product.
GATHER_COST = 4.5
# Single precision serves while ‖Σ wᵢAᵢ‖² keeps this share of Σ ‖wᵢAᵢ‖², and that is in its range.
LEAST_UNCANCELLED = 0.01
LEAST_SINGLE = 1e-30


class Lifting:
    """Sums Σ wᵢAᵢ over distinct rows: as a matrix, through their traces, and projected.

    A and τ are scaled to order one, so that eighth powers neither overflow nor vanish. The factors
    are powers of two, which leaves every rounding as it was.
    """

    def __init__(self, problem: Problem) -> None:
        self._operator = operator = problem.operator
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
            self._diagonal = self._kernel.diagonal().astype(float)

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
        (m, n), kernel = self.A.shape, self._kernel
        if kernel is not None:
            if GATHER_COST * rows.size < m:
                single = weights.astype(np.float32).dot(kernel.take(rows, axis=0))
            else:
                single = blas.ssymv(1.0, kernel.T, np.bincount(rows, weights, m))
            traces = single.astype(float)
            terms = weights.dot(weights * self._diagonal[rows])
            if terms > LEAST_SINGLE and LEAST_UNCANCELLED * terms < weights.dot(traces[rows]) < inf:
                return traces
        if 2 * rows.size < n:
            return self._pair_traces(self.A, self.A.take(rows, axis=0)).dot(weights)
        return quadratic_forms(self.A, self.combine(rows, weights))

    def project(
        self, x: np.ndarray, x_old: np.ndarray, beta: float, rows: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The factor of P_rank-1(Y + Σ wᵢAᵢ), where Y = (1 + β)xxᴴ − β x_old x_oldᴴ.

        P keeps the largest algebraic eigenvalue, clipped at 0. Only one term of Y is positive, so
        by Weyl's inequality no other eigenvalue exceeds max(w, 0)·‖A‖². One above that is found
        and known for the largest without forming the matrix.
        """
        terms = np.empty((rows.size + 2, x.size), self.A.dtype)
        terms[0], terms[1] = x.conj(), x_old.conj()
        self.A.take(rows, axis=0, out=terms[2:], mode="clip")  # the default mode copies twice
        factors = np.empty(len(terms))
        factors[0], factors[1], factors[2:] = 1 + beta, -beta, weights

        ahead = x + beta * (x - x_old)
        guess = ahead / size if (size := sqrt(energy(ahead))) else None
        pair = None
        if guess is not None:
            most = max(weights[weights.argmax()], 0.0) if rows.size else 0.0  # max() is slow
            pair = isolated_eigenpair(terms, factors, guess, most * self._squared_norm)
        value, direction = pair or top_eigenpair(weighted_gram(terms, factors, self.field), guess)
        return direction * sqrt(max(value, 0.0))

    @cached_property
    def _squared_norm(self) -> float:
        """An upper bound on ‖Ax‖² over the unit signals."""
        A = self.A

        def compute() -> float:
            is_tall = len(A) >= A.shape[1]
            gram = in_field(A.conj().T @ A, self.field) if is_tall else A @ A.conj().T
            return top_eigenpair(gram)[0]

        return self._operator.shared(("lifted norm", self.field), compute)


def lifting_refusal(layout: Layout) -> str | None:
    if layout.hides_conjugate:
        return "behind real rows a complex signal lifts to a matrix of rank 2, and it keeps rank 1"
    return needs_dense(layout)


def _unit(size: float) -> float:
    return float(2.0 ** np.frexp(size)[1])


def momentum_weights(enabled: bool) -> Iterator[float]:
    """The β of each Yᵗ: 0, then θᵗ⁺¹(1/θᵗ − 1), with θ⁰ = 1 and θᵗ⁺¹ = 2/(1 + √(1 + 4/(θᵗ)²))."""
    theta = 1.0
    yield 0.0
    while True:
        theta, previous = 2 / (1 + sqrt(1 + 4 / theta**2)), theta
        yield theta * (1 / previous - 1) if enabled else 0.0
