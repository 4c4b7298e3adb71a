"""An example of a solver that lives outside the package."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from bpr_cli import Iterate, Problem, Solver


class Hinge(Solver):
    """Gradient descent on the amplitudes' squared hinge loss, for unit-variance rows.

    With u = Ax and t = √τ, the cost is (1/2m) Σ min(yᵢ(|uᵢ| − tᵢ), 0)².
    """

    name = "hinge"

    step: float = Field(default=4.0, gt=0)
    """The step size."""

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        forward, y, t = problem.operator.forward, problem.bits, np.sqrt(problem.thresholds)

        # A spectral start, by power iteration on the rows whose bit is +1.
        x = rng.standard_normal(problem.operator.shape[1])
        for _ in range(30):
            x = problem.adjoint((y > 0) * forward(x))
            x /= np.linalg.norm(x)
        x *= np.median(t) / np.median(np.abs(forward(x)))

        while True:
            u = forward(x)
            shortfall = np.minimum(y * (np.abs(u) - t), 0)
            yield Iterate(x, converged=not shortfall.any(), cost=np.mean(shortfall**2) / 2)
            direction = u / np.maximum(np.abs(u), 1e-300)
            x = x - self.step / y.size * problem.adjoint(y * shortfall * direction)
