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


@compiled("(intp[::1], f8[::1], f8[::1], f8[::1], f8, intp[::1], f8[::1])")
def violations(
    row: np.ndarray,
    y: np.ndarray,
    margin: np.ndarray,
    old: np.ndarray,
    beta: float,
    rows: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Count the negative margins, extrapolated by β, and list their rows and weights y·margin."""
    count = 0
    for i in range(margin.size):
        ahead = margin[i] + beta * (margin[i] - old[i])
        rows[count], weights[count] = row[i], y[i] * ahead
        count += ahead < 0
    return count


@compiled()
def _add_rows(M: np.ndarray, rows: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    """Four at a time, since four streams from memory are a third faster than one."""
    whole = rows.size - rows.size % 4
    for k in range(0, whole, 4):
        a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(total.size):
            total[j] += p * M[a, j] + q * M[b, j] + r * M[c, j] + s * M[d, j]
    for k in range(whole, rows.size):
        for j in range(total.size):
            total[j] += weights[k] * M[rows[k], j]


@compiled("(f4[:, ::1], intp[::1], f8[::1], f4[::1], f4[::1])")
def sum_rows(
    kernel: np.ndarray, rows: np.ndarray, weights: np.ndarray, single: np.ndarray, total: np.ndarray
) -> bool:
    """Add the weighted rows of the kernel Tr(AᵢAⱼ) to `total`. Was single precision enough?"""
    _add_rows(kernel, rows, single, total)
    apart = together = 0.0
    for k in range(rows.size):
        apart += weights[k] * weights[k] * kernel[rows[k], rows[k]]
        together += weights[k] * total[rows[k]]
    return apart > LEAST_SINGLE and LEAST_UNCANCELLED * apart < together < inf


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


@compiled(*(f"({t}[:, ::1], intp[::1], f8[::1], {t}[:, ::1], f8, f8, b1)" for t in ("f8", "c16")))
def isolated_eigenvalue(
    A: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    vectors: np.ndarray,
    beta: float,
    squared_norm: float,
    is_real: bool,
) -> float:
    """The top eigenvalue of (1 + β)xxᴴ − β x_old x_oldᴴ + Σ wᵢAᵢ, or 0 if it is not soon found.

    `vectors` holds x, x_old, and room for power iteration's unit eigenvector and for its image.
    Only one term in x is positive, so by Weyl's inequality no second eigenvalue exceeds
    max(w, 0)·‖A‖², and one above that is the largest. A negative one flips the sign at every step.
    """
    x, x_old, v, image = vectors[0], vectors[1], vectors[2], vectors[3]
    n, ceiling, last_step, zero = x.size, 0.0, inf, 0 * x[0]
    factors = np.empty(rows.size, A.dtype)
    for weight in weights:
        ceiling = max(ceiling, weight * squared_norm)
    for j in range(n):
        image[j] = x[j] + beta * (x[j] - x_old[j])
    _advance(v, image)
    while True:
        new = old = zero
        for j in range(n):
            new += np.conj(x[j]) * v[j]
            old += np.conj(x_old[j]) * v[j]
            image[j] = 0
        for k in range(rows.size):
            row, u = rows[k], zero
            for j in range(n):
                u += A[row, j] * v[j]
            factors[k] = weights[k] * np.conj(u)
        _add_rows(A, rows, factors, image)
        for j in range(n):
            entry = np.conj(image[j]) + (1 + beta) * new * x[j] - beta * old * x_old[j]
            image[j] = entry.real if is_real else entry
        value, step = _advance(v, image)
        if not (ISOLATION * ceiling < value < inf and step < SLOWEST_CONTRACTION * last_step):
            return 0.0
        if step < POWER_TOLERANCE:
            return value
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
