"""The line search of Algorithm 1, without visiting the grid."""

from math import floor, inf

import numpy as np

from bpr_cli.core.numerics.kernels import compiled

# Steps this close, relative to their size, differ by rounding alone.
TIE = 1e-10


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
