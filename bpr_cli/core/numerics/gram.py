"""Sums over the rows of A: Gram matrices, quadratic forms and power."""

import numpy as np

from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.dense import Dense
from bpr_cli.core.vectors import SignalField, in_field, intensity


def weighted_gram(A: np.ndarray, weights: np.ndarray, field: SignalField) -> np.ndarray:
    """Σ wᵢAᵢ, where xᴴAᵢx = |A[i] @ x|² for every x in the field."""
    return in_field((A.conj().T * weights) @ A, field)


def quadratic_forms(A: np.ndarray, M: np.ndarray) -> np.ndarray:
    """Tr(AᵢM) for every row."""
    return np.einsum("ij,ij->i", A @ M, A.conj()).real


def row_power(operator: Operator) -> float:
    """The mean of ‖aᵢ‖² over the rows."""

    def compute() -> float:
        m, n = operator.shape
        if isinstance(operator, Dense):
            return float(np.vdot(operator.matrix(), operator.matrix()).real) / m
        if (diagonal := operator.gram_diagonal()) is not None:
            return float(diagonal.sum()) / m
        # Hutchinson's estimate of trace(AᴴA), from enough probes for an error near 1%.
        rng = np.random.default_rng(0)
        probes = (rng.choice([-1.0, 1.0], n) for _ in range(min(64, 1 + 20_000 // n)))
        return float(np.mean([intensity(operator.forward(probe)).mean() for probe in probes]))

    return operator.shared("row power", compute)
