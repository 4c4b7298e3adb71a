"""Truncated Wirtinger flow on the readings' centroids."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from bpr_cli.core.inference.centroids import Centroids
from bpr_cli.core.inference.solver import Iterate, Solver, settled
from bpr_cli.core.problem import Problem


class Twf(Solver):
    """Baseline: truncated Wirtinger flow (Chen and Candès), with their default constants.

    With b the readings' centroids, start from the top eigenvector of Σ bᵢAᵢ over bᵢ ≤ 9·mean(b).
    With u = Az and K = mean|b − |u|²|, keep row i when 0.3 ≤ |uᵢ|/‖z‖ ≤ 5 and
    |bᵢ − |uᵢ|²| ≤ 5K|uᵢ|/‖z‖, and step

        z ← z − (0.4/m) Σ (|uᵢ|² − bᵢ)/|uᵢ|² · uᵢaᵢ.

    Those constants are for unit-variance rows, so A is taken relative to its mean square entry.
    """

    name = "twf"
    needs = "likelihood"

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        centroids = Centroids(problem)
        b = centroids.intensities()
        z = centroids.spectral_start(b * (b <= 9 * b.mean()))
        while True:
            u = problem.operator.forward(z)
            size = np.abs(u)
            residual = size**2 - b
            ratio = size / (sqrt(centroids.gain) * np.linalg.norm(z))
            misfit = np.abs(residual)
            keep = (ratio >= 0.3) & (ratio <= 5) & (misfit <= 5 * misfit.mean() * ratio)
            weights = np.where(keep, residual / size**2, 0)
            z, previous = z - 0.4 / (b.size * centroids.gain) * problem.adjoint(weights * u), z
            yield Iterate(z, converged=settled(z, previous, 1e-8))
