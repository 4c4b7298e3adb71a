"""The inner loops of the lifted solvers, compiled: NumPy would spend their time on being called.

Importing this takes half a second, and a few seconds the first time. Do so only where it is used.
"""

from collections.abc import Callable
from math import floor, inf, sqrt
from typing import Any

import numpy as np
from numba import njit

# Power iteration leaves less than this error in a unit eigenvector.
POWER_TOLERANCE = 1e-8
# If a step is longer than this share of the one before, its length no longer bounds the error.
SLOWEST_CONTRACTION = 0.5
# An eigenvalue this many times any other has an eigenvector about as good as its residual.
ISOLATION = 1.2
# Single precision serves while ‖Σ wᵢAᵢ‖² keeps this share of Σ ‖wᵢAᵢ‖², and that is in its range.
LEAST_UNCANCELLED = 0.01
LEAST_SINGLE = 1e-30
# Steps this close, relative to their size, differ by rounding alone.
TIE = 1e-10


def compiled(*signatures: str) -> Callable[[Callable], Any]:
    """Compile on import, and keep the code on disk if there is a place for it."""

    def decorate(function: Callable) -> Any:
        options: Any = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}
        try:
            return njit(list(signatures) or None, cache=True, **options)(function)
        except (RuntimeError, OSError):
            return njit(list(signatures) or None, **options)(function)

    return decorate


@compiled(*(f"({t}[::1], intp[::1], f8[::1], f8[::1])" for t in ("f8", "c16")))
def margins(
    u: np.ndarray, row: np.ndarray, y: np.ndarray, tau: np.ndarray
) -> tuple[np.ndarray, float]:
    """The margin y(|u|² − τ) of each edge, and the sum of the squares of the negative ones."""
    margin, shortfall = np.empty(row.size), 0.0
    for i in range(row.size):
        margin[i] = y[i] * ((u[row[i]] * np.conj(u[row[i]])).real - tau[i])
    for i in range(row.size):
        shortfall += min(margin[i], 0.0) ** 2
    return margin, shortfall


@compiled("(intp[::1], f8[::1], f8[::1], f8[::1], f8, f8)")
def violations(
    row: np.ndarray, y: np.ndarray, margin: np.ndarray, old: np.ndarray, beta: float, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose margins, extrapolated by β, are negative, and the weights factor·y·margin."""
    rows, weights, count = np.empty_like(row), np.empty_like(y), 0
    for i in range(margin.size):
        ahead = margin[i] + beta * (margin[i] - old[i])
        rows[count], weights[count] = row[i], factor * y[i] * ahead
        count += ahead < 0
    return rows[:count], weights[:count]


@compiled("(f4[:, ::1], intp[::1], f8[::1])")
def sum_rows(K: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The weighted sum of rows of the kernel Tr(AᵢAⱼ); None if single precision is not enough."""
    total, single = np.zeros(len(K), np.float32), weights.astype(np.float32)
    whole = rows.size - rows.size % 4
    for k in range(0, whole, 4):  # four streams from memory are a third faster than one
        a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        p, q, r, s = single[k], single[k + 1], single[k + 2], single[k + 3]
        for j in range(total.size):
            total[j] += p * K[a, j] + q * K[b, j] + r * K[c, j] + s * K[d, j]
    for k in range(whole, rows.size):
        for j in range(total.size):
            total[j] += single[k] * K[rows[k], j]
    apart = together = 0.0
    for k in range(rows.size):
        apart += weights[k] * weights[k] * K[rows[k], rows[k]]
        together += weights[k] * total[rows[k]]
    is_precise = apart > LEAST_SINGLE and LEAST_UNCANCELLED * apart < together < inf
    return total.astype(np.float64) if is_precise else None


@compiled()
def _advance(v: np.ndarray, image: np.ndarray) -> tuple[float, float]:
    """Make v the unit vector along the image. Gives the image's norm, and how far v moved."""
    size = moved = 0.0
    for j in range(v.size):
        size += image[j].real ** 2 + image[j].imag ** 2
    for j in range(v.size):
        unit = image[j] * (1 / sqrt(size))
        moved += (unit - v[j]).real ** 2 + (unit - v[j]).imag ** 2
        v[j] = unit
    return sqrt(size), sqrt(moved)


@compiled(
    *(
        f"({a}[:, ::1], intp[::1], f8[::1], {x}[::1], {x}[::1], f8, f8)"
        for a, x in (("f8", "f8"), ("c16", "f8"), ("c16", "c16"))
    )
)
def isolated_factor(
    A: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    x: np.ndarray,
    x_old: np.ndarray,
    beta: float,
    squared_norm: float,
) -> np.ndarray | None:
    """√λ·v for the top eigenpair of (1 + β)xxᴴ − β x_old x_oldᴴ + Σ wᵢAᵢ, if it is soon found.

    Only one term in x is positive, so by Weyl's inequality no second eigenvalue exceeds
    max(w, 0)·‖A‖², and one above that is the largest. A negative one flips the sign at every step
    of the power iteration.
    """
    ceiling, last_step = 0.0, inf
    for weight in weights:
        ceiling = max(ceiling, weight * squared_norm)
    v, image, total = np.zeros_like(x), x + beta * (x - x_old), np.empty(x.size, A.dtype)
    _advance(v, image)
    while True:
        new = old = 0 * x[0]
        for j in range(x.size):
            new += np.conj(x[j]) * v[j]
            old += np.conj(x_old[j]) * v[j]
            total[j] = 0
        for k in range(rows.size):
            row, u = rows[k], 0 * A[0, 0]
            for j in range(x.size):
                u += A[row, j] * v[j]
            factor = weights[k] * np.conj(u)
            for j in range(x.size):
                total[j] += factor * A[row, j]
        for j in range(x.size):
            entry = np.conj(total[j]) + (1 + beta) * new * x[j] - beta * old * x_old[j]
            image[j] = entry.real if isinstance(x[0], float) else entry
        value, step = _advance(v, image)
        if not (ISOLATION * ceiling < value < inf and step < SLOWEST_CONTRACTION * last_step):
            return None
        if step < POWER_TOLERANCE:
            return v * sqrt(value)
        last_step = step


@compiled("(f8[::1], f8[::1], f8, f8, f8)")
def best_step(
    margin: np.ndarray, rate: np.ndarray, limit: float, grid: float, last: float
) -> float:
    """The smallest minimiser over [0, limit] of φ(η) = ½ Σ min(marginᵢ − η·rateᵢ, 0)².

    φ′ is piecewise linear, so Newton's method within a bracket ends on the zero itself. Unless
    `grid` is 0, η is a multiple of it. φ is convex, so that is one beside the exact minimiser.
    """
    eta, low, high = min(last, limit), -1.0, inf
    for _ in range(200):
        slope = curvature = 0.0
        for i in range(margin.size):
            # The piece just left of η, so that the start of a flat stretch counts as the minimum.
            active = rate[i] if margin[i] < eta * (1 - TIE) * rate[i] else 0.0
            slope += active * margin[i]
            curvature += active * active
        target = min(max(slope / curvature, 0.0), limit) if curvature else 0.0
        if not abs(target - eta) > TIE * eta:
            eta = target
            break
        low, high = (eta, high) if target > eta else (low, eta)
        eta = target if low < target < high else (max(low, 0.0) + high) / 2
    if not grid or not eta:
        return eta
    k = floor(eta / grid + 1e-9)
    if (k + 1) * grid > limit * (1 + 1e-9):
        return k * grid
    below = above = 0.0
    for i in range(margin.size):
        below += min(margin[i] - k * grid * rate[i], 0.0) ** 2
        above += min(margin[i] - (k + 1) * grid * rate[i], 0.0) ** 2
    return (k + 1 if above < below else k) * grid
