"""Algorithm 1 of the paper."""

import time
from collections.abc import Iterator
from math import inf
from typing import Literal, cast

import numpy as np

from bpr_cli.core.detectors.edges import EdgeDetector
from bpr_cli.core.errors import OptionError
from bpr_cli.core.inference.solver import Iterate, settled
from bpr_cli.core.options import Positive
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers.lifted import LiftedSolver


class Bpr(LiftedSolver):
    """The paper's Algorithm 1: accelerated projected gradient descent on the lifted matrix.

    Mukherjee and Seelamantula, "Phase Retrieval From Binary Measurements". With
    F(X) = ½ Σ min(yᵢ(Tr(AᵢX) − τᵢ), 0)² and X⁰ = Y⁰ = 0:

        ηᵗ   = argmin F(Xᵗ − η∇F(Xᵗ))
        Xᵗ⁺¹ = P_rank-1(Yᵗ − ηᵗ∇F(Yᵗ)) = xxᴴ
        Yᵗ⁺¹ = Xᵗ⁺¹ + θᵗ⁺¹(1/θᵗ − 1)(Xᵗ⁺¹ − Xᵗ)

    The search is at X and the step from Y, as printed. P keeps the largest algebraic eigenvalue,
    clipped at 0. Tr(AᵢY) follows from the last two iterates, and only violated rows enter ∇F.
    The search's rates are in single precision, and P is good to about 1e-8.

    A reading between two edges gives F a term for each. The authors' sequel, "Quantization-Aware
    Phase Retrieval" (arXiv 1810.01097), also holds such readings to a one-sided quadratic cost.
    """

    name = "bpr"
    needs = "bounds"

    momentum: bool = True
    """False gives plain projected gradient descent."""
    step_max: Positive | Literal["none"] = "none"
    """End of the line search's range. The paper's 0.0025 suits n = 64 and unit-variance rows."""
    step_grid: Positive | Literal["none"] = "none"
    """Spacing of the steps that the search may choose (the paper: 1e-5); none is exact."""

    def validate_together(self) -> None:
        if self.step_max != "none" and self.step_grid != "none" and self.step_grid > self.step_max:
            raise OptionError("step_grid", "is above step_max, which leaves no step. Lower it.")

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        from bpr_cli.core.inference.lifting import Lifting, momentum_weights
        from bpr_cli.core.numerics.kernels import best_step, margins, violations

        lifting = Lifting(problem)
        A, (row, y, tau) = lifting.A, _constraints(problem)
        tau = tau / lifting.intensity_unit
        limit = inf if self.step_max == "none" else self.step_max * lifting.row_unit**4
        grid = 0.0 if self.step_grid == "none" else self.step_grid * lifting.row_unit**4

        # A comparator has one edge to a row, which spares the gathering.
        each = slice(None) if np.array_equal(row, np.arange(len(A))) else row

        x = x_old = np.zeros(A.shape[1], problem.dtype)
        margin_x = margin_old = -y * tau
        eta, searching, was_still = 0.0, 0.0, False
        for beta in momentum_weights(self.momentum):
            started = time.perf_counter()
            rows, weights = violations(row, y, margin_x, margin_old, 0.0, 1.0)  # ∇F(X) = Σ wᵢAᵢ
            eta = best_step(margin_x, y * lifting.traces(rows, weights)[each], limit, grid, eta)
            searching += time.perf_counter() - started

            rows, weights = violations(row, y, margin_x, margin_old, beta, -eta)  # −η∇F(Y)
            x, x_old = lifting.project(x, x_old, beta, rows, weights), x
            margin_old = margin_x
            margin_x, shortfall = margins(A.dot(x), row, y, tau)

            # The paper has no stopping rule, so only a fixed point ends the run early.
            still = settled(x, x_old, 1e-12)
            yield Iterate(
                x * lifting.signal_unit,
                converged=still and was_still,
                cost=shortfall * lifting.intensity_unit * lifting.intensity_unit / 2,
                line_search_seconds=searching,
            )
            was_still = still


def _constraints(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each finite edge: its row, +1 if the intensity is above it or else -1, and the edge."""
    detector = cast(EdgeDetector, problem.detector)
    edges = np.column_stack(detector.bounds(problem.readings, problem.levels))
    row, is_upper = np.isfinite(edges).nonzero()
    return row.copy(), 1.0 - 2 * is_upper, edges[row, is_upper]
