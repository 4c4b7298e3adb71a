"""The top eigenpair of a Hermitian matrix, or of a weighted sum over the rows of A."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from bpr_cli.core.operators.base import Dense, Operator
from bpr_cli.core.vectors import SignalField, align, gaussian, in_field, weighted_gram

# From this side on, a few Lanczos products beat LAPACK's O(n³).
LANCZOS_SIDE = 200


def top_eigenpair(M: np.ndarray, guess: np.ndarray | None = None) -> tuple[float, np.ndarray]:
    """The largest algebraic eigenvalue of a Hermitian matrix, and its unit eigenvector.

    The result has the sign or phase of a guess, which also starts Lanczos's method.
    """
    if guess is not None and len(M) >= LANCZOS_SIDE and M.dot(guess).any():
        values, vectors = _lanczos(M.dot, guess, 1e-12)
    else:
        values, vectors = _top(M)
    return float(values[-1]), vectors[:, -1] if guess is None else align(vectors[:, -1], guess)


def top_direction(operator: Operator, weights: np.ndarray, field: SignalField) -> np.ndarray:
    """The top unit eigenvector of Σ wᵢAᵢ: a spectral start.

    Behind real rows a complex signal shows as two eigenvectors, which become its two parts.
    """
    n = operator.shape[1]
    count = 2 if field == "complex" and not operator.is_complex and n > 1 else 1
    if n < 4 or (isinstance(operator, Dense) and n < 2 * LANCZOS_SIDE):
        vectors = _top(weighted_gram(operator.matrix(), weights, field), count)[1]
    else:

        def product(x: np.ndarray) -> np.ndarray:
            return in_field(operator.adjoint(weights * operator.forward(x)), field)

        guess = gaussian(np.random.default_rng(0), (n,), field == "complex" and count == 1)
        vectors = _lanczos(product, guess, 1e-2, count)[1]
    if count == 2:
        return vectors @ [0.6j, 0.8]
    return vectors[:, 0].astype(complex if field == "complex" else float)


def _top(M: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
    top = len(M) - count, len(M) - 1
    values, vectors = linalg.eigh(M, subset_by_index=top, check_finite=False)
    if values.size < count:  # the subset driver can come back short on a repeated eigenvalue
        values, vectors = np.linalg.eigh(M)
    return values[-count:], vectors[:, -count:]


def _lanczos(
    product: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, tolerance: float, count: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse.linalg import LinearOperator, eigsh

    n = guess.size
    operator = LinearOperator((n, n), matvec=product, dtype=guess.dtype)
    return eigsh(operator, count, which="LA", v0=guess, ncv=min(n, 12), tol=tolerance)
