"""Maximum likelihood."""

from collections.abc import Iterator

import numpy as np

from bpr_cli.core.inference.search import LikelihoodSolver, Search
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.problem import Problem

# In nats per unknown and step. A finer one gains under 0.01 dB.
TOLERANCE = 3e-4


class Ml(LikelihoodSolver):
    """Maximum likelihood under the detector's law. Needs only A and its adjoint.

    Maximises Σ log p(readingᵢ | |uᵢ|²) with u = Ax. For a comparator that is the log-likelihood
    of Mukherjee and Seelamantula's Appendix A,

        Σ log Φ(yᵢ(|uᵢ|² − τᵢ)/σ).

    The search is L-BFGS in whitened coordinates, from a spectral start. The law is blurred, and
    the blur lowered in stages to what the readings resolve: without it, the likelihood of nearly
    noise-free bits has no slope. What is unknown of the detector is maximised along with x.
    """

    name = "ml"

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        likelihood = self.likelihood(problem)
        search = Search(likelihood)

        def report(converged: bool) -> Iterate:
            found = likelihood.found(fit.noise, fit.flip)
            return Iterate(likelihood.signal(fit), converged, fit.cost, **found)

        rough = search.best_rough_fit(self.starts, rng)
        for fit in search.anneal(rough, TOLERANCE):  # noqa: B007
            yield report(False)
        yield report(True)
