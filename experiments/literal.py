"""Algorithm 1 as printed, in vectorised NumPy: the tests' oracle and the benchmarks' yardstick.

It is as fast as a careful reader would make it: LAPACK gives the top eigenpair alone, and the
line's residuals are formed once, after which one array operation scans the whole grid.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh

Level = float | np.ndarray


def cost(traces: np.ndarray, y: np.ndarray, tau: Level) -> np.ndarray:
    """F = Σ f(yᵢ(Tr(AᵢX) − τ)) over the last axis, with f(u) = ½u² for u ≤ 0."""
    u = y * (traces - tau)
    return np.sum(0.5 * u**2 * (u <= 0), axis=-1)


def traces(A: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Tr(AᵢX) for every i."""
    return np.sum((A @ X) * A.conj(), axis=1).real


def gradient(A: np.ndarray, X: np.ndarray, y: np.ndarray, tau: Level) -> np.ndarray:
    """∇F = Σ f′(uᵢ) yᵢ Aᵢ, in the field of X."""
    u = y * (traces(A, X) - tau)
    G = A.conj().T @ ((u * (u <= 0) * y)[:, None] * A)
    return G if np.iscomplexobj(X) else G.real


def project(X: np.ndarray) -> np.ndarray:
    """x such that xxᴴ is the nearest positive semi-definite matrix of rank one."""
    values, vectors = eigh(X, subset_by_index=(len(X) - 1, len(X) - 1))
    return np.sqrt(max(values[-1], 0)) * vectors[:, -1]


def exact_step(margin: np.ndarray, rate: np.ndarray) -> float:
    """The smallest η ≥ 0 at which Σ f(marginᵢ − η·rateᵢ) stops falling, by bisection."""

    def is_falling(eta: float) -> bool:
        return np.minimum(margin - eta * rate, 0) @ rate > 0

    low, high = 0.0, 1e-9
    while is_falling(high):
        low, high = high, 2 * high
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if is_falling(middle) else (low, middle)
    return low


def algorithm_1(
    A: np.ndarray,
    y: np.ndarray,
    tau: Level,
    iterations: int,
    *,
    momentum: bool = True,
    step_max: float = 0.0025,
    step_grid: float = 1e-5,
    exact: bool = False,
    dtype: type = float,
) -> Iterator[np.ndarray]:
    """Yield the estimate after each iteration. With `exact`, the search has no range or grid."""
    grid = step_grid * np.arange(round(step_max / step_grid) + 1)
    X: np.ndarray = np.zeros((A.shape[1], A.shape[1]), dtype)
    Y, theta = X, 1.0
    for _ in range(iterations):
        margin, rate = y * (traces(A, X) - tau), y * traces(A, gradient(A, X, y, tau))
        if exact:
            eta = exact_step(margin, rate)
        else:
            shortfalls = np.minimum(margin - grid[:, None] * rate, 0)
            eta = grid[np.argmin(np.einsum("ij,ij->i", shortfalls, shortfalls))]
        x = project(Y - eta * gradient(A, Y, y, tau))
        X_next = np.outer(x, x.conj())
        theta_next = 2 / (1 + np.sqrt(1 + 4 / theta**2))
        Y = X_next + momentum * theta_next * (1 / theta - 1) * (X_next - X)
        X, theta = X_next, theta_next
        yield x
