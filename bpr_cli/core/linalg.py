"""Linear algebra that the solvers share."""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from bpr_cli.core.operators import Dense, Operator, intensity
from bpr_cli.core.problem import SignalField, gaussian, in_field

# From this side on, a few Lanczos products beat LAPACK's O(n³).
LANCZOS_SIDE = 200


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


def top_eigenpair(M: np.ndarray, guess: np.ndarray | None = None) -> tuple[float, np.ndarray]:
    """The largest algebraic eigenvalue of a Hermitian matrix, and its unit eigenvector.

    Power iteration finds the eigenvalue of largest magnitude, so it is used only with a proof: if
    the unit guess has Rayleigh quotient ρ > 0, all other eigenvalues are within √(‖M‖²_F − ρ²) of
    zero. That bound also says how many steps are enough.
    """
    n = len(M)
    if guess is not None:
        x = M.dot(guess)
        rho = np.vdot(guess, x).real
        ratio_squared = np.vdot(M, M).real / rho**2 - 1 if rho > 0 else np.inf
        if ratio_squared < 0.25:
            scaled = M / rho
            for _ in range(int(-56 / np.log(max(ratio_squared, 1e-30)))):
                x = scaled.dot(x)
            x /= np.sqrt(np.vdot(x, x).real)
            return float(np.vdot(x, M.dot(x)).real), x
        if n >= LANCZOS_SIDE and x.any():
            return _lanczos(M.dot, guess, 1e-12)
    values, vectors = linalg.eigh(M, subset_by_index=(n - 1, n - 1), check_finite=False)
    if not values.size:  # the subset driver can come back empty on a repeated eigenvalue
        values, vectors = np.linalg.eigh(M)
    return float(values[-1]), vectors[:, -1]


def top_direction(operator: Operator, weights: np.ndarray, field: SignalField) -> np.ndarray:
    """The top unit eigenvector of Σ wᵢAᵢ: a spectral start."""
    n = operator.shape[1]
    if n < 3 or (isinstance(operator, Dense) and n < 2 * LANCZOS_SIDE):
        return top_eigenpair(weighted_gram(operator.matrix(), weights, field))[1]

    def product(x: np.ndarray) -> np.ndarray:
        return in_field(operator.adjoint(weights * operator.forward(x)), field)

    guess = gaussian(np.random.default_rng(0), (n,), field == "complex")
    return _lanczos(product, guess, 1e-2)[1]


def _lanczos(
    product: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray]:
    n = guess.size
    operator = LinearOperator((n, n), matvec=product, dtype=guess.dtype)
    values, vectors = eigsh(operator, 1, which="LA", v0=guess, ncv=min(n, 12), tol=tolerance)
    return float(values[0]), vectors[:, 0]


def phase(u: np.ndarray) -> np.ndarray:
    """u / |u|, and 0 at 0."""
    return u / np.maximum(np.abs(u), 1e-300)
