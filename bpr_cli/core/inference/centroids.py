"""What the readings say of the intensities, for the solvers that assume Gaussian rows."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.numerics.eigenpairs import top_direction
from bpr_cli.core.numerics.whitening import row_power
from bpr_cli.core.problem import Problem


@dataclass(frozen=True)
class Centroids:
    problem: Problem
    model: IntensityModel
    gain: float
    """The mean square of A's entries: 1 for the unit-variance rows that the sources assume."""

    @classmethod
    def of(cls, problem: Problem) -> "Centroids":
        operator = problem.operator
        return cls(problem, problem.intensity_model(), row_power(operator) / operator.shape[1])

    def intensities(self) -> np.ndarray:
        """Each reading as its mean intensity: 0.1427 and 1.8573 in the paper's setting."""
        problem = self.problem
        return problem.detector.centroids(problem.readings, problem.levels, self.model)

    def spectral_start(self, weights: np.ndarray) -> np.ndarray:
        """The top eigenvector of Σ wᵢAᵢ, with the norm that the mean reading implies."""
        scaled = weights / np.abs(weights).max() / self.gain
        direction = top_direction(self.problem.operator, scaled, self.problem.field)
        return direction * sqrt(self.model.mean / self.gain)
