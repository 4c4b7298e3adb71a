"""The posterior mean."""

from collections.abc import Iterator
from dataclasses import replace
from math import log, sqrt
from typing import Literal

import numpy as np

from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.posterior import stays_diagonal
from bpr_cli.core.inference.propagation import Belief, Propagation, most_predictive
from bpr_cli.core.inference.search import LikelihoodSolver, Search
from bpr_cli.core.inference.solver import Iterate, Solver
from bpr_cli.core.numerics.whitening import without_gains
from bpr_cli.core.operators.base import Dense
from bpr_cli.core.operators.layout import Layout, needs_dense
from bpr_cli.core.priors import PENALTIES, PRIORS
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers.ml import Ml
from bpr_cli.core.vectors import intensity

# Below this many readings, a variance each costs no more than a shared one.
FEW_READINGS = 400
# Enough for the run from a right start to pull ahead of one from a wrong start.
TRIAL_ITERATIONS = 30
# A start claims this many times the error that the readings resolve: a run recovers from too much
# doubt more easily than from too little.
START_DOUBT = 1.5
# The error claimed for a start on a guessed support, and the size and error of a vague start.
SUPPORT_ERROR, VAGUE_SIZE, VAGUE_ERROR = 0.4, 0.7, 0.5


class Bayes(LikelihoodSolver):
    """The posterior mean, by expectation propagation. Predicts its own SRER.

    Minka's expectation propagation, with a Gaussian site of natural parameters pᵢ and rᵢ for each
    reading's likelihood. From a rough `ml` fit, repeat with damping:

        C = (Λ + Aᴴ diag(p) A)⁻¹,   x = C(Aᴴr + h)      Λ, h: the prior's sites
        N(μᵢ, vᵢ) = the posterior of uᵢ without site i
        pᵢ, rᵢ    ← match the mean and variance of N(μᵢ, vᵢ) × the likelihood

    With one p for all readings this is generalised VAMP (Schniter, Rangan and Fletcher); each gets
    its own where they differ too much. trace(C) predicts the error. What is unknown of the
    detector maximises the probability of each reading given the others.
    """

    name = "bayes"

    prior: Literal["gaussian", "sparse", "smooth", "tv"] = "gaussian"
    """sparse for few non-zeros, smooth for image patches, and tv for whole images, which ml then
    solves. Their parameters are learnt from the readings."""

    def delegate(self, layout: Layout) -> Solver:
        return Ml(**self.model_dump()) if self.prior in PENALTIES else self

    def refusal(self, layout: Layout) -> str | None:
        if self.prior in PENALTIES:
            return None
        return None if stays_diagonal(layout, PRIORS[self.prior].in_dct) else needs_dense(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        runs = self.fresh_runs(problem, rng)
        return runs[0] if len(runs) == 1 else most_predictive(runs, TRIAL_ITERATIONS) or runs[0]

    def fresh_runs(self, problem: Problem, rng: np.random.Generator) -> list[Propagation]:
        """A run from each start that is worth a try."""
        likelihood = self.likelihood(problem)
        search = Search(likelihood)
        rough = search.best_rough_fit(self.starts, rng)
        fit = search.sharpen(rough)
        error = START_DOUBT * likelihood.least_smoothing(fit) * likelihood.spread(np.abs(fit.u))
        starts = [(likelihood.signal(fit), error)]
        is_small = problem.layout.is_worth_forming
        are_few = problem.readings.size < 4 * likelihood.unknowns
        if is_small and are_few and PRIORS[self.prior].selects_entries:
            starts.append((self._start_on_support(likelihood, rng), SUPPORT_ERROR))
        elif is_small and not rough.confirmed and self.starts > 1:
            # Every fit may have followed chance, which a vague start does not.
            vague = search.at(VAGUE_SIZE * search.spectral_start)
            starts.append((likelihood.signal(vague), VAGUE_ERROR))

        def run(x: np.ndarray, error: float) -> Propagation:
            """From a signal whose amplitudes are good to `error`, in the likelihood's units."""
            noise = likelihood.known_noise
            noise = max(fit.noise, error) if noise is None else noise
            spread = error * sqrt(likelihood.unit) * likelihood.gain
            belief = Belief(x, problem.operator.forward(x), spread, noise * likelihood.noise_unit)
            return self.run_from(belief, likelihood)

        return [run(*start) for start in starts]

    def run_from(self, belief: Belief, likelihood: Likelihood) -> Propagation:
        """A run on a problem, from a belief that may come from fewer of its readings."""
        prior = PRIORS[self.prior]
        # One variance serves while the readings are many and alike.
        are_alike = not prior.selects_entries and np.ndim(likelihood.rows.level) == 0
        is_shared = are_alike and likelihood.rows.readings.size >= FEW_READINGS
        return Propagation(likelihood, prior, belief, variance_each=not is_shared)

    def _start_on_support(self, likelihood: Likelihood, rng: np.random.Generator) -> np.ndarray:
        """For too few readings to fit all entries: fit those whose columns track them best."""
        problem = likelihood.problem
        A = problem.operator.matrix()
        power = intensity(without_gains(problem.operator, likelihood.gain))
        score = likelihood.spectral_weights() @ power / np.maximum(power.sum(axis=0), 1e-300)
        support = np.argsort(-score)[: 1 + int(len(A) / (4 * log(A.shape[1] + 1)))]
        reduced = self.likelihood(replace(problem, operator=Dense(A[:, support])))
        x: np.ndarray = np.zeros(A.shape[1], problem.dtype)
        x[support] = reduced.signal(Search(reduced).best_rough_fit(self.starts, rng))
        return x
