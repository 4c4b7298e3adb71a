"""The line search of Algorithm 1, without visiting the grid."""

from math import floor

import numpy as np

# Steps this close, relative to their size, differ by rounding alone.
TIE = 1e-10


def best_step(
    margin: np.ndarray, rate: np.ndarray, limit: float, grid: float | None, last: float = 0.0
) -> float:
    """The smallest minimiser over [0, limit] of φ(η) = ½ Σ min(marginᵢ − η·rateᵢ, 0)².

    With a `grid`, η is a multiple of it. φ is convex, so that is one beside the exact minimiser.
    """
    step = _exact_step(margin, rate, limit, min(last, limit))
    if grid is None or not step:
        return step
    k = floor(step / grid + 1e-9)
    if (k + 1) * grid > limit * (1 + 1e-9):
        return k * grid
    below, above = (np.minimum(margin - eta * rate, 0.0) for eta in (k * grid, (k + 1) * grid))
    return (k + 1 if above.dot(above) < below.dot(below) else k) * grid


def _exact_step(margin: np.ndarray, rate: np.ndarray, limit: float, eta: float) -> float:
    """Newton's method within a bracket. φ′ is piecewise linear, so it ends on the zero itself."""
    low, high = -1.0, np.inf
    for _ in range(200):
        # The piece just left of η, so that the start of a flat stretch counts as the minimum.
        rows = (margin < eta * (1 - TIE) * rate).nonzero()[0]
        s, r = margin[rows], rate[rows]
        curvature = float(r.dot(r))
        target = float(s.dot(r)) / curvature if curvature else 0.0
        target = min(max(target, 0.0), limit)
        if not abs(target - eta) > TIE * eta:
            return target
        low, high = (eta, high) if target > eta else (low, eta)
        eta = target if low < target < high else (max(low, 0.0) + high) / 2
    return eta
