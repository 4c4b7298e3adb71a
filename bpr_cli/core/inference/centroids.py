"""What the readings say of the intensities, for the solvers that assume Gaussian rows."""

from math import sqrt

import numpy as np

from bpr_cli.core.numerics.eigenpairs import top_direction
from bpr_cli.core.numerics.whitening import row_power
from bpr_cli.core.problem import Problem


class Centroids:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, problem.intensity_model()
        # The mean square of A's entries: 1 for the unit-variance rows that the sources assume.
        self.gain = row_power(problem.operator) / problem.operator.shape[1]

    def intensities(self) -> np.ndarray:
        """Each reading as its mean intensity: 0.1427 and 1.8573 in the paper's setting."""
        problem = self.problem
        return problem.detector.centroids(problem.readings, problem.levels, self.model)

    def spectral_start(self, weights: np.ndarray) -> np.ndarray:
        """The top eigenvector of Σ wᵢAᵢ, with the norm that the mean reading implies."""
        scaled = weights / np.abs(weights).max() / self.gain
        direction = top_direction(self.problem.operator, scaled, self.problem.field)
        return direction * sqrt(self.model.mean / self.gain)
