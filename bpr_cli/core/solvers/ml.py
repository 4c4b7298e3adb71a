"""Maximum likelihood."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from bpr_cli.core.options import Count, NonNegative
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers.base import Iterate, Solver
from bpr_cli.core.solvers.likelihood import Likelihood

NoiseStd = NonNegative | Literal["auto", "known"]


class NoiseAware(Solver):
    """The options of the solvers that model the noise."""

    noise_std: NoiseStd = "auto"
    """The noise's standard deviation, in units of intensity. auto estimates it from the bits;
    known, in a simulation only, uses the true value."""
    starts: Count = 6
    """The most starting points to try. Fewer are used once the best fit is clear."""

    def likelihood(self, problem: Problem) -> Likelihood:
        return Likelihood(problem, None if self.noise_std == "auto" else float(self.noise_std))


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
