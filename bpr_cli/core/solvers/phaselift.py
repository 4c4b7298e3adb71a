"""PhaseLift on the readings' centroids."""

import time
from collections.abc import Iterator
from math import sqrt
from typing import Literal

import numpy as np

from bpr_cli.core.inference.centroids import Centroids
from bpr_cli.core.inference.lifting import Lifting, momentum_weights
from bpr_cli.core.inference.solver import Iterate, Solver, settled
from bpr_cli.core.numerics.eigenpairs import top_eigenpair
from bpr_cli.core.numerics.gram import quadratic_forms
from bpr_cli.core.operators.layout import Layout, needs_dense
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import intensity


class PhaseLift(Solver):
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

    def refusal(self, layout: Layout) -> str | None:
        return needs_dense(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        lifting = Lifting(problem)
        A, b = lifting.A, Centroids.of(problem).intensities() / lifting.intensity_unit
        rows = np.arange(b.size)

        X = Y = np.zeros((A.shape[1],) * 2, problem.dtype)
        residual_x = residual_y = -b
        direction, searching = None, 0.0
        for beta in momentum_weights(True):
            started = time.perf_counter()
            rate = lifting.traces(rows, residual_x)
            eta = residual_x.dot(rate) / rate.dot(rate) if rate.any() else 0.0
            searching += time.perf_counter() - started

            X_old, residual_old = X, residual_x
            stepped = Y - lifting.combine(rows, eta * residual_y)
            if self.projection == "psd":
                values, vectors = np.linalg.eigh(stepped)
                X = (vectors * np.maximum(values, 0)) @ vectors.conj().T
                x = vectors[:, -1] * sqrt(max(values[-1], 0.0))
                residual_x = quadratic_forms(A, X) - b
            else:
                value, direction = top_eigenpair(stepped, direction)
                x = direction * sqrt(max(value, 0.0))
                X = np.outer(x, x.conj())
                residual_x = intensity(A @ x) - b
            Y = X + beta * (X - X_old)
            residual_y = residual_x + beta * (residual_x - residual_old)
            yield Iterate(
                x * lifting.signal_unit,
                converged=settled(X, X_old, 1e-8),
                cost=np.square(residual_x * lifting.intensity_unit).sum(),
                line_search_seconds=searching,
            )
