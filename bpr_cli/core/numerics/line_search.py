"""The line search of Algorithm 1, without visiting the grid."""

from math import floor

import numpy as np


def best_step(margin: np.ndarray, rate: np.ndarray, limit: float, grid: float | None) -> float:
    """The smallest minimiser over [0, limit] of φ(η) = ½ Σ min(marginᵢ − η·rateᵢ, 0)².

    φ is convex, and its slope is linear between the points where a margin changes sign, so one
    sweep over those points finds the minimiser. With a `grid`, η is a multiple of it: by convexity
    the best multiple is one of the two beside that minimiser.
    """
    violated = margin < 0
    s, r = margin[violated], rate[violated]
    descent, curvature = s.dot(r), r.dot(r)  # φ′(η) = curvature·η − descent
    if not descent > 0:
        return 0.0
    # Nearly always the minimiser is within a few Newton steps, where few margins change sign.
    reach = min(4 * descent / curvature, limit)
    while True:
        end = margin - reach * rate
        if reach >= limit or np.minimum(end, 0).dot(rate) <= 0:
            break
        reach = min(4 * reach, limit)

    changing = ((end < 0) != violated).nonzero()[0]
    changing = changing[(margin[changing] / rate[changing]).argsort()]
    s, r = margin[changing], rate[changing]
    gained = abs(r)  # rows that become violated join the sums; the others leave them
    descents = descent + (s * gained).cumsum()
    curvatures = curvature + (r * gained).cumsum()
    points = s / r
    # The tolerance stops the sweep where φ turns flat, whichever way the sums were rounded.
    k = np.count_nonzero(curvatures * points - descents < -1e-12 * descent)
    if k:
        descent, curvature = descents[k - 1], curvatures[k - 1]
    step = points[k] if k < points.size else reach
    if curvature * step > descent:
        step = descent / curvature
    if grid is None:
        return float(step)

    low = floor(step / grid + 1e-9) * grid
    if low + grid > limit * (1 + 1e-9):
        return low
    below, above = np.minimum(margin - low * rate, 0), np.minimum(margin - (low + grid) * rate, 0)
    return low if below.dot(below) <= above.dot(above) else low + grid
