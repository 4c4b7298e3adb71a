"""The posterior mean."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import log, sqrt
from typing import Literal

import numpy as np

from bpr_cli.core.operators import Dense, intensity
from bpr_cli.core.problem import Layout, Problem
from bpr_cli.core.solvers.base import Iterate, needs_dense
from bpr_cli.core.solvers.design import stays_diagonal
from bpr_cli.core.solvers.frame import is_worth_forming
from bpr_cli.core.solvers.likelihood import Likelihood
from bpr_cli.core.solvers.ml import NoiseAware
from bpr_cli.core.solvers.priors import PRIORS
from bpr_cli.core.solvers.propagation import Belief, Propagation

# A variance per measurement costs mn² per iteration: about 0.2 s at this size.
MAX_EACH_WORK = 2**31
TRIAL_ITERATIONS = 30


class Bayes(NoiseAware):
    """The posterior mean, by expectation propagation. Predicts its own SRER.

    Minka's expectation propagation, with a Gaussian site (precision pᵢ, pull rᵢ) in place of each
    bit's likelihood Φ(yᵢ(|uᵢ|² − τᵢ)/σ). From a rough `ml` fit, repeat with damping:

        C = (Λ + Aᴴ diag(p) A)⁻¹,   x = C(Aᴴr + h)      Λ, h: the prior's sites
        N(μᵢ, vᵢ) = the posterior of uᵢ without site i
        pᵢ, rᵢ    ← match the mean and variance of N(μᵢ, vᵢ) × the likelihood

    With one p for all bits this is generalised VAMP (Schniter, Rangan and Fletcher). trace(C)
    predicts the error. With `noise_std: auto`, σ and a rate of flipped bits maximise the
    probability of each bit given the others.
    """

    name = "bayes"

    prior: Literal["gaussian", "sparse", "smooth"] = "gaussian"
    """sparse for few non-zeros, smooth for images. Their parameters are learnt from the bits."""

    def refusal(self, layout: Layout) -> str | None:
        return None if stays_diagonal(layout, PRIORS[self.prior].in_dct) else needs_dense(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        return self.search(problem, rng)

    def resume(self, problem: Problem, belief: Belief) -> Propagation:
        return self._run(problem, self.likelihood(problem), belief)

    def _run(self, problem: Problem, likelihood: Likelihood, belief: Belief) -> Propagation:
        m, n = problem.operator.shape
        dense = is_worth_forming(problem.layout)
        # One variance serves while the bits are alike. Otherwise a few carry the information.
        uneven = self.prior == "sparse" or np.ptp(likelihood.tau) > 0
        variance_each = bool(uneven and dense and m * n * n <= MAX_EACH_WORK)
        return Propagation(problem, likelihood, PRIORS[self.prior], belief, variance_each)

    def search(self, problem: Problem, rng: np.random.Generator) -> Propagation:
        likelihood = self.likelihood(problem)
        m, dense = problem.bits.size, is_worth_forming(problem.layout)

        fit = likelihood.best_rough_fit(self.starts, rng)
        starts = [(likelihood.signal(fit), 1.5 * likelihood.least_blur(fit))]
        if self.prior == "sparse" and dense and m < 4 * likelihood.unknowns:
            starts.append((self._start_on_likely_support(problem, likelihood, rng), 0.4))
        runs = []
        for x, blur in starts:
            sigma = max(fit.sigma, blur) if likelihood.sigma is None else fit.sigma
            spread = blur * sqrt(likelihood.unit) * likelihood.frame.gain
            belief = Belief(x, problem.operator.forward(x), spread, sigma * likelihood.noise_unit)
            runs.append(self._run(problem, likelihood, belief))
        return runs[0] if len(runs) == 1 else _most_predictive(runs)

    def _start_on_likely_support(
        self, problem: Problem, likelihood: Likelihood, rng: np.random.Generator
    ) -> np.ndarray:
        """For too few bits to fit all n entries: fit those whose columns track the bits best."""
        A = problem.operator.matrix()
        power = intensity(A / np.reshape(likelihood.frame.gain, (-1, 1)))
        score = likelihood.spectral_weights() @ power / np.maximum(power.sum(axis=0), 1e-300)
        support = np.argsort(-score)[: 1 + int(len(A) / (4 * log(A.shape[1] + 1)))]
        reduced = self.likelihood(replace(problem, operator=Dense(A[:, support])))
        x: np.ndarray = np.zeros(A.shape[1], problem.dtype)
        x[support] = reduced.signal(reduced.best_rough_fit(self.starts, rng))
        return x


def _most_predictive(runs: list[Propagation]) -> Propagation:
    """Go on with the run that best predicts each bit from the others."""
    heads = [list(islice(run, TRIAL_ITERATIONS)) for run in runs]
    best = int(np.argmin(np.nan_to_num([head[-1].cost or 0.0 for head in heads], nan=np.inf)))
    return runs[best]
