"""Maximum likelihood."""

from collections.abc import Iterator

import numpy as np

from bpr_cli.core.inference.likelihood import NoiseAware
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.problem import Problem


class Ml(NoiseAware):
    """Maximum likelihood under the paper's noise model. Needs only A and its adjoint.

    Maximises the log-likelihood of Mukherjee and Seelamantula's Appendix A,

        Σ log Φ(yᵢ(|uᵢ|² − τᵢ)/σ),   u = Ax,

    by L-BFGS in whitened coordinates, from a spectral start. A width is added to σ in quadrature,
    and lowered in stages until about n bits are in doubt: without it, the likelihood of nearly
    noise-free bits has no slope. An unknown σ is maximised along with x.
    """

    name = "ml"

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        likelihood = self.likelihood(problem)

        def report(converged: bool) -> Iterate:
            noise_std = fit.sigma * likelihood.noise_unit
            return Iterate(likelihood.signal(fit), converged, fit.cost, noise_std=noise_std)

        rough = likelihood.best_rough_fit(self.starts, rng)
        for fit in likelihood.anneal(rough, tolerance=3e-4):  # noqa: B007
            yield report(False)
        yield report(True)
