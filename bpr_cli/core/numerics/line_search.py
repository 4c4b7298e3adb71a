"""The line search of Algorithm 1, without visiting the grid."""

from collections.abc import Callable
from math import floor, inf

import numpy as np

# The best step is mostly within this many grid points of the last, and a longer walk does not pay.
WALK = 2


def best_step(
    margin: np.ndarray, rate: np.ndarray, limit: float, grid: float | None, last: float = 0.0
) -> float:
    """The smallest minimiser over [0, limit] of φ(η) = ½ Σ min(marginᵢ − η·rateᵢ, 0)².

    With a `grid`, η is a multiple of it. φ is convex, so the best one is that which beats its
    neighbours. It is looked for near the `last` step, and then beside the exact minimiser.
    """
    if grid is None:
        return _exact_step(margin, rate, limit)

    def cost(k: int) -> float:
        if k < 0 or k * grid > limit * (1 + 1e-9):
            return inf
        shortfall = np.minimum(margin - k * grid * rate, 0.0)
        return shortfall.dot(shortfall)

    if last and (k := _walk(cost, round(last / grid))) is not None:
        return k * grid
    step = _exact_step(margin, rate, limit)
    k = floor(step / grid + 1e-9)
    return (k + 1 if step and cost(k + 1) < cost(k) else k) * grid


def _walk(cost: Callable[[int], float], k: int) -> int | None:
    """The minimiser of a convex sequence, if it has only one and that is near k."""
    below, here, above = cost(k - 1), cost(k), cost(k + 1)
    for _ in range(WALK):
        if below < here:
            k, below, here, above = k - 1, cost(k - 2), below, here
        elif above < here:
            k, below, here, above = k + 1, here, above, cost(k + 2)
    return k if below > here < above else None


def _exact_step(margin: np.ndarray, rate: np.ndarray, limit: float) -> float:
    """φ′ is linear between the points where a margin changes sign, so one sweep finds its zero."""
    violated = margin < 0
    rows = violated.nonzero()[0]  # several times faster to index with than the mask
    s, r = margin[rows], rate[rows]
    descent, curvature = s.dot(r), r.dot(r)  # φ′(η) = curvature·η − descent
    if not descent > 0:
        return 0.0
    # Nearly always the minimiser is near the Newton step, where few margins change sign.
    reach = min(2 * descent / curvature, limit)
    while True:
        end = margin - reach * rate
        if reach >= limit or np.minimum(end, 0).dot(rate) <= 0:
            break
        reach = min(4 * reach, limit)

    changing = ((end < 0) != violated).nonzero()[0]
    changing = changing[(margin[changing] / rate[changing]).argsort()]
    s, r = margin[changing], rate[changing]
    gained = abs(r)  # rows that become violated join the sums; the others leave them
    descents = descent + np.add.accumulate(s * gained)
    curvatures = curvature + np.add.accumulate(r * gained)
    points = s / r
    # The tolerance stops the sweep where φ turns flat, whichever way the sums were rounded.
    k = np.count_nonzero(curvatures * points - descents < -1e-12 * descent)
    if k:
        descent, curvature = descents[k - 1], curvatures[k - 1]
    step = points[k] if k < points.size else reach
    if curvature * step > descent:
        step = descent / curvature
    return float(step)
