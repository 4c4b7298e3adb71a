"""Alternating minimisation on the readings' centroids."""

from collections.abc import Iterator

import numpy as np

from bpr_cli.core.inference.centroids import Centroids
from bpr_cli.core.inference.solver import Iterate, Solver, settled
from bpr_cli.core.operators.layout import Layout, needs_dense
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import in_field, phase


class AltMin(Solver):
    """Baseline: AltMinPhase (Netrapalli, Jain and Sanghavi).

    With b the readings' centroids, start from the top eigenvector of Σ bᵢAᵢ and repeat

        x ← A⁺(phase(Ax) ⊙ √b),

    where A⁺ solves least squares over the signal's field.
    """

    name = "altmin"
    needs = "likelihood"

    def refusal(self, layout: Layout) -> str | None:
        return needs_dense(layout) if layout.gram == "full" else None

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        centroids = Centroids(problem)
        b = centroids.intensities()
        amplitudes = np.sqrt(b)
        inverse = problem.operator.shared(("AᴴA⁺", problem.field), lambda: _inverse_gram(problem))
        x = centroids.spectral_start(b)
        while True:
            u, previous = problem.operator.forward(x), x
            if inverse.ndim == 2:
                x = inverse @ problem.adjoint(phase(u) * amplitudes)
            else:  # as a correction, which also holds where missing rows spoil the diagonal
                x = (inverse > 0) * x + inverse * problem.adjoint(phase(u) * amplitudes - u)
            yield Iterate(x, converged=settled(x, previous, 1e-8))


def _inverse_gram(problem: Problem) -> np.ndarray:
    """(AᴴA)⁺, or its diagonal where that is all of it."""
    if (diagonal := problem.operator.gram_diagonal()) is not None:
        return np.where(diagonal > 0, 1 / diagonal, 0)
    A = problem.operator.matrix()
    return np.linalg.pinv(in_field(A.conj().T @ A, problem.field), hermitian=True)
