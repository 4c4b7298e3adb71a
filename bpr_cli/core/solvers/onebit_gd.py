"""Gradient descent on the one-sided ℓ₁ loss."""

from collections.abc import Iterator
from math import e, pi, sqrt

import numpy as np

from bpr_cli.core.inference.centroids import Centroids
from bpr_cli.core.inference.solver import Iterate, Solver
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import phase


class OneBitGd(Solver):
    """Subgradient descent on the amplitudes' one-sided ℓ₁ loss (Chen and Yuan, arXiv 2405.04733).

    With t = √τ and u = Ax, start from the top eigenvector of Σ yᵢAᵢ, with the norm that the share
    of +1 bits implies, and step

        x ← x − (η/2m) Σ (sgn(|uᵢ| − t) − yᵢ) sgn(uᵢ) aᵢ,   η = t√(πe/2).

    That η is one over the largest expected curvature for real Gaussian rows. The same rule gives
    η = te for complex rows, which the source does not treat.
    """

    name = "onebit-gd"

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        centroids = Centroids(problem)
        y, t = problem.bits, np.sqrt(problem.thresholds)
        eta = t * (e if problem.has_complex_amplitudes else sqrt(pi * e / 2))
        weights = y * eta / (y.size * centroids.gain)
        x = centroids.spectral_start(y)
        while True:
            u = problem.operator.forward(x)
            wrong = (np.abs(u) > t) != (y > 0)
            x = x + problem.adjoint(weights * wrong * phase(u))
            yield Iterate(x, converged=not wrong.any())
