"""Maximum likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from bpr_cli.core.inference.penalised import PenalisedSearch
from bpr_cli.core.inference.search import LikelihoodSolver, Search
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.priors import PENALTIES
from bpr_cli.core.problem import Problem

# In nats per unknown and step. A finer one gains under 0.01 dB.
TOLERANCE = 3e-4


class Ml(LikelihoodSolver):
    """Maximum likelihood under the detector's law. Needs only A and its adjoint.

    Maximises Σ log p(readingᵢ | |uᵢ|²) with u = Ax. For a comparator that is the log-likelihood
    of Mukherjee and Seelamantula's Appendix A,

        Σ log Φ(yᵢ(|uᵢ|² − τᵢ)/σ).

    The search is L-BFGS in whitened coordinates, from a spectral start. The law is smoothed, less
    at each stage, down to what the readings resolve: the likelihood of nearly noise-free bits has
    no slope of its own. What is unknown of the detector is maximised along with x.

    With a prior, its penalty is subtracted, and the result is the posterior's maximum.
    """

    name = "ml"

    prior: Literal["none", "tv"] = "none"
    """tv is total variation, for whole images. Held-out readings choose its weight."""

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        likelihood = self.likelihood(problem)
        if self.has_prior and problem.readings.size > 1:
            penalised = PenalisedSearch(likelihood, PENALTIES[self.prior], self.starts, rng)
            likelihood, fits = penalised.likelihood, penalised.fits()
        else:
            search = Search(likelihood)
            fits = search.anneal(search.best_rough_fit(self.starts, rng), TOLERANCE)
        for fit in fits:
            found = likelihood.found(fit.noise, fit.flip)
            step = Iterate(likelihood.signal(fit), cost=fit.cost, **found)
            yield step
        yield replace(step, converged=True)
