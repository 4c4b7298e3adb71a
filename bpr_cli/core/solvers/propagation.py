"""The iteration of expectation propagation."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from bpr_cli.core.metrics import energy
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers.base import Iterate
from bpr_cli.core.solvers.comparator import Tilted, tilt
from bpr_cli.core.solvers.design import design_of
from bpr_cli.core.solvers.likelihood import Likelihood
from bpr_cli.core.solvers.priors import Prior

DAMPING = 0.8
# Even noise-free bits get this doubt, so that no single one can be impossible.
LEAST_FLIP_RATE = 1e-9
# Converged: a step is this small beside the posterior's spread.
TOLERANCE = 0.04


def propagate(
    problem: Problem,
    likelihood: Likelihood,
    prior_kind: type[Prior],
    start: np.ndarray,
    blur: float,
    sigma: float,
    variance_each: bool,
) -> Iterator[Iterate]:
    """Iterate from a signal whose amplitudes are good to about `blur`.

    `blur` and `sigma` are in the likelihood's units. The cost is the mean surprise of a bit given
    all the others, in nats.
    """
    design = design_of(problem, prior_kind.in_dct)
    unit = sqrt(likelihood.unit) / design.scale
    c = design.coefficients(start / unit)
    prior = prior_kind(c, problem.signal_shape)
    tau = likelihood.tau[0] if np.ptp(likelihood.tau) == 0 else likelihood.tau
    learns_noise = likelihood.sigma is None
    flip_rate = 1e-4 if learns_noise else LEAST_FLIP_RATE
    sigma = max(sigma, blur) if learns_noise else sigma

    mu = problem.operator.forward(start) / (likelihood.frame.gain * sqrt(likelihood.unit))
    v: np.ndarray | float = blur**2
    precision: np.ndarray | float = 0.0
    pull: np.ndarray | float = 0.0
    damping, error, step = 1.0, np.inf, np.zeros_like(c)
    while True:
        tilted = tilt(mu, v, problem.bits, tau, sigma * likelihood.noise_weight, flip_rate)
        shrink = _site_shrink(tilted.shrink, variance_each)
        new_precision = shrink / (v * (1 - shrink))
        new_pull = new_precision * (mu + tilted.shift) + tilted.shift / v
        precision = precision + damping * (new_precision - precision)
        pull = pull + damping * (new_pull - pull)

        now = design.marginals(prior, precision, np.asarray(pull))
        prior.update(now.c, now.c_variance)
        v = np.maximum(now.u_variance / np.maximum(1 - precision * now.u_variance, 1e-3), 1e-26)
        mu = now.u - v * (pull - precision * now.u)

        last_error, error = error, prior.components * now.c_variance.sum()
        last_step, step, c = step, now.c - c, now.c
        # A step that turns back on the last one is an oscillation.
        turned = np.vdot(step, last_step).real < -0.5 * sqrt(energy(step) * energy(last_step))
        damping = max(0.7 * damping, 0.1) if turned else min(1.05 * damping, DAMPING)
        moved = max(sqrt(energy(step) / error), abs(error / last_error - 1))
        yield Iterate(
            design.signal(c) * unit,
            converged=moved < TOLERANCE * damping,
            cost=-np.log(tilted.evidence).mean(),
            squared_error=error * unit**2,
            noise_std=sigma * likelihood.noise_unit,
        )
        if learns_noise:
            sigma = _next_sigma(sigma, tilted)
            flip_rate = float(np.clip(tilted.flipped.mean(), LEAST_FLIP_RATE, 0.25))


def _next_sigma(sigma: float, tilted: Tilted) -> float:
    """A scoring step in σ² on the evidence of each bit given the others."""
    score = tilted.noise_score
    step = score.sum() / max(score.dot(score), 1e-300)
    return sigma * sqrt(np.clip(1 + 2 * DAMPING * step, 0.25, 4))


def _site_shrink(shrink: np.ndarray, variance_each: bool) -> np.ndarray | float:
    """How much each site narrows its cavity.

    A bit can widen its cavity, but a negative precision can break the posterior. Such a site keeps
    only its mean, and the other sites give up the difference, so that the total stays honest.
    """
    positive = np.clip(shrink, 1e-9, 0.999)
    kept = float(np.clip(shrink.mean() / positive.mean(), 0.1, 1))
    return kept * (positive if variance_each else float(positive.mean()))
