"""PhaseLift on the readings' centroids."""

import time
from collections.abc import Iterator
from math import sqrt
from typing import Literal

import numpy as np

from bpr_cli.core.inference.centroids import Centroids
from bpr_cli.core.inference.solver import Iterate, settled
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers.lifted import LiftedSolver
from bpr_cli.core.vectors import energy, intensity, quadratic_forms


class PhaseLift(LiftedSolver):
    """Baseline: least squares on the lifted matrix (Candès, Strohmer and Voroninski).

    As in the paper's appendix, with b the readings' centroids, Q(X) = Σ (Tr(AᵢX) − bᵢ)² and
    G = ∇Q(Xᵗ):

        ηᵗ   = Σ (Tr(AᵢXᵗ) − bᵢ) Tr(AᵢG) / Σ Tr(AᵢG)²
        Xᵗ⁺¹ = P(Yᵗ − ηᵗ∇Q(Yᵗ))

    with the momentum of Algorithm 1. The estimate is X's top eigenvector times √λ.
    """

    name = "phaselift"
    needs = "likelihood"

    projection: Literal["rank-1", "psd"] = "rank-1"
    """P, which the paper leaves unstated."""

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        from bpr_cli.core.inference.lifting import Lifting, momentum_weights

        lifting = Lifting(problem)
        A, b = lifting.A, Centroids(problem).intensities() / lifting.intensity_unit
        rows = np.arange(b.size)

        x = x_old = np.zeros(A.shape[1], problem.dtype)
        X = X_old = np.outer(x, x)
        residual_x = residual_old = -b
        searching = 0.0
        for beta in momentum_weights(True):
            started = time.perf_counter()
            rate = lifting.traces(rows, residual_x)
            eta = residual_x.dot(rate) / rate.dot(rate) if rate.any() else 0.0
            searching += time.perf_counter() - started

            weights = -eta * (residual_x + beta * (residual_x - residual_old))
            if self.projection == "psd":
                Y = X + beta * (X - X_old)
                values, vectors = np.linalg.eigh(Y + lifting.combine(rows, weights))
                X, X_old = (vectors * np.maximum(values, 0)) @ vectors.conj().T, X
                x = vectors[:, -1] * sqrt(max(values[-1], 0.0))
                traces = quadratic_forms(A, X)
            else:
                x, x_old = lifting.project(x, x_old, beta, rows, weights), x
                X, X_old = x[:, None].dot(x.conj()[None]), X
                traces = intensity(A.dot(x))
            residual_x, residual_old = traces - b, residual_x
            yield Iterate(
                x * lifting.signal_unit,
                converged=settled(X, X_old, 1e-8),
                cost=energy(residual_x * lifting.intensity_unit),
                line_search_seconds=searching,
            )
