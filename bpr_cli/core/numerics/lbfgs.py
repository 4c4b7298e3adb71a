"""L-BFGS as a generator, since SciPy's cannot hand its iterates to the shared loop one by one."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import daxpy, ddot

MEMORY = 8


def lbfgs(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    w: np.ndarray,
    first_step: float,
    is_scaled: bool = False,
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield each iterate, its cost and the cost's fall, until no step lowers the cost.

    Nocedal's two-loop recursion with Armijo backtracking. `objective` gives cost and gradient, and
    its last call before a yield is at the yielded point. `first_step` is a length or, if w is
    scaled to a curvature near 1, a share of Newton's step.
    """
    cost, gradient = objective(w)
    pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=MEMORY)
    scale = first_step if is_scaled else first_step / max(float(np.linalg.norm(gradient)), 1e-300)
    while True:
        step, alphas = -gradient, []
        for s, y, rho in reversed(pairs):
            alphas.append(rho * ddot(s, step))
            step = daxpy(y, step, a=-alphas[-1])  # in place, and a third of NumPy's overhead
        step *= scale
        for s, y, rho in pairs:
            step = daxpy(s, step, a=alphas.pop() - rho * ddot(y, step))

        for _ in range(25):
            new_cost, new_gradient = objective(ahead := w + step)
            if new_cost < cost + 1e-4 * ddot(gradient, step):
                break
            step *= 0.3
        else:
            return
        change = new_gradient - gradient
        curvature = ddot(step, change)
        if curvature > 0:
            pairs.append((step, change, 1 / curvature))
            scale = curvature / ddot(change, change)
        else:
            scale *= 2
        w, fall, cost, gradient = ahead, cost - new_cost, new_cost, new_gradient
        yield w, cost, fall
