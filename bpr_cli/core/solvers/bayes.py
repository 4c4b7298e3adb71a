"""The posterior mean."""

from collections.abc import Iterator
from dataclasses import replace
from math import log, sqrt
from typing import Literal

import numpy as np

from bpr_cli.core.inference.likelihood import Likelihood, NoiseAware
from bpr_cli.core.inference.posterior import stays_diagonal
from bpr_cli.core.inference.propagation import Belief, Propagation, most_predictive
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.operators.dense import Dense
from bpr_cli.core.operators.layout import Layout, is_worth_forming, needs_dense
from bpr_cli.core.priors import PRIORS
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import intensity

# Below this many bits, a variance each costs no more than a shared one.
FEW_BITS = 400
TRIAL_ITERATIONS = 30


class Bayes(NoiseAware):
    """The posterior mean, by expectation propagation. Predicts its own SRER.

    Minka's expectation propagation, with a Gaussian site (precision pᵢ, pull rᵢ) in place of each
    bit's likelihood Φ(yᵢ(|uᵢ|² − τᵢ)/σ). From a rough `ml` fit, repeat with damping:

        C = (Λ + Aᴴ diag(p) A)⁻¹,   x = C(Aᴴr + h)      Λ, h: the prior's sites
        N(μᵢ, vᵢ) = the posterior of uᵢ without site i
        pᵢ, rᵢ    ← match the mean and variance of N(μᵢ, vᵢ) × the likelihood

    With one p for all bits this is generalised VAMP (Schniter, Rangan and Fletcher); each bit gets
    its own where they differ too much. trace(C) predicts the error. A rate of flipped bits, and σ
    with `noise_std: auto`, maximise the probability of each bit given the others.
    """

    name = "bayes"

    prior: Literal["gaussian", "sparse", "smooth"] = "gaussian"
    """sparse for few non-zeros, smooth for images. Their parameters are learnt from the bits."""

    def refusal(self, layout: Layout) -> str | None:
        return None if stays_diagonal(layout, PRIORS[self.prior].in_dct) else needs_dense(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        runs = self.fresh_runs(problem, rng)
        return runs[0] if len(runs) == 1 else most_predictive(runs, TRIAL_ITERATIONS) or runs[0]

    def fresh_runs(self, problem: Problem, rng: np.random.Generator) -> list[Propagation]:
        """A run from each start that is worth a try."""
        likelihood = self.likelihood(problem)
        rough = likelihood.best_rough_fit(self.starts, rng)
        fit = likelihood.sharpen(rough)
        error = 1.5 * likelihood.least_blur(fit) * likelihood.spread(np.abs(fit.u))
        starts = [(likelihood.signal(fit), error)]
        if is_worth_forming(problem.layout):
            if self.prior == "sparse" and problem.bits.size < 4 * likelihood.unknowns:
                starts.append((self._start_on_likely_support(problem, likelihood, rng), 0.4))
            elif not rough.confirmed and self.starts > 1:
                # Every fit may have followed chance, which a vague start does not.
                vague = likelihood.at(0.7 * likelihood.spectral_start)
                starts.append((likelihood.signal(vague), 0.5))

        def run(x: np.ndarray, error: float) -> Propagation:
            """From a signal whose amplitudes are good to `error`, in the likelihood's units."""
            sigma = max(fit.sigma, min(error, 0.1)) if likelihood.sigma is None else fit.sigma
            spread = error * sqrt(likelihood.unit) * likelihood.whitening.gain
            belief = Belief(x, problem.operator.forward(x), spread, sigma * likelihood.noise_unit)
            return self.run_from(belief, problem, likelihood)

        return [run(*start) for start in starts]

    def run_from(self, belief: Belief, problem: Problem, likelihood: Likelihood) -> Propagation:
        """A run on a problem, from a belief that may come from fewer of its bits."""
        # One variance serves while the bits are many and alike.
        each = self.prior == "sparse" or np.ndim(likelihood.tau) > 0 or problem.bits.size < FEW_BITS
        return Propagation(problem, likelihood, PRIORS[self.prior], belief, each)

    def _start_on_likely_support(
        self, problem: Problem, likelihood: Likelihood, rng: np.random.Generator
    ) -> np.ndarray:
        """For too few bits to fit all n entries: fit those whose columns track the bits best."""
        A = problem.operator.matrix()
        power = intensity(A / np.reshape(likelihood.whitening.gain, (-1, 1)))
        score = likelihood.spectral_weights() @ power / np.maximum(power.sum(axis=0), 1e-300)
        support = np.argsort(-score)[: 1 + int(len(A) / (4 * log(A.shape[1] + 1)))]
        reduced = self.likelihood(replace(problem, operator=Dense(A[:, support])))
        x: np.ndarray = np.zeros(A.shape[1], problem.dtype)
        x[support] = reduced.signal(reduced.best_rough_fit(self.starts, rng))
        return x
