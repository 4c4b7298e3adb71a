"""The iteration of expectation propagation."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from bpr_cli.core.metrics import energy
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers.base import Iterate
from bpr_cli.core.solvers.comparator import Tilted, Values, tilt
from bpr_cli.core.solvers.design import design_of
from bpr_cli.core.solvers.likelihood import Likelihood
from bpr_cli.core.solvers.priors import Prior

DAMPING = 0.8
# Even noise-free bits get this doubt, so that no single one can be impossible.
LEAST_FLIP_RATE = 1e-9
# Converged: a step is this small beside the posterior's spread.
TOLERANCE = 0.04


@dataclass(frozen=True)
class Belief:
    """Where the iteration starts, in the problem's own units."""

    x: np.ndarray
    u: np.ndarray
    """What the other bits say of each amplitude."""
    spread: Values
    """The standard deviation of that, per real component."""
    noise_std: float


class Propagation:
    """An endless iterator. Its cost is the mean surprise of a bit given the others, in nats."""

    def __init__(
        self,
        problem: Problem,
        likelihood: Likelihood,
        prior_kind: type[Prior],
        start: Belief,
        variance_each: bool,
    ) -> None:
        self.variance_each = variance_each
        self._likelihood = likelihood
        self._design = design_of(problem, prior_kind.in_dct)
        self._x_unit = sqrt(likelihood.unit) / self._design.scale
        self._u_unit = sqrt(likelihood.unit) * likelihood.frame.gain
        self._tau = likelihood.tau[0] if np.ptp(likelihood.tau) == 0 else likelihood.tau

        self._c = self._design.coefficients(start.x / self._x_unit)
        self._prior = prior_kind(self._c, problem.signal_shape)
        self._mu = start.u / self._u_unit
        self._v: Values = (start.spread / self._u_unit) ** 2
        self._sigma = start.noise_std / likelihood.noise_unit
        self._flip_rate = 1e-4 if likelihood.sigma is None else LEAST_FLIP_RATE
        self._precision: Values = 0.0
        self._pull = np.zeros_like(self._mu)
        self._damping, self._error, self._step = 1.0, np.inf, np.zeros_like(self._c)

    def __iter__(self) -> "Propagation":
        return self

    def belief(self) -> Belief:
        return Belief(
            self._design.signal(self._c) * self._x_unit,
            self._mu * self._u_unit,
            np.sqrt(self._v) * self._u_unit,
            self._sigma * self._likelihood.noise_unit,
        )

    def __next__(self) -> Iterate:
        likelihood, mu, v = self._likelihood, self._mu, self._v
        noise = self._sigma * likelihood.noise_weight
        tilted = tilt(mu, v, likelihood.bits, self._tau, noise, self._flip_rate)
        shrink = _site_shrink(tilted.shrink, self.variance_each)
        precision = shrink / (v * (1 - shrink))
        pull = precision * (mu + tilted.shift) + tilted.shift / v
        self._precision = precision = self._damped(self._precision, precision)
        self._pull = pull = self._damped(self._pull, pull)

        now = self._design.marginals(self._prior, precision, pull)
        self._prior.update(now.c, now.c_variance)
        v = now.u_variance / np.maximum(1 - precision * now.u_variance, 1e-3)
        self._v = np.maximum(v, 1e-26)
        self._mu = now.u - v * (pull - precision * now.u)
        moved = self._move_to(now.c, self._prior.components * now.c_variance.sum())
        if likelihood.sigma is None:
            self._learn_noise(tilted)
        return Iterate(
            self._design.signal(self._c) * self._x_unit,
            converged=moved < TOLERANCE * self._damping,
            cost=-np.log(tilted.evidence).mean(),
            squared_error=self._error * self._x_unit**2,
            noise_std=self._sigma * likelihood.noise_unit,
        )

    def _damped(self, old: Values, new: Values) -> np.ndarray:
        return np.asarray(old + self._damping * (new - old))

    def _move_to(self, c: np.ndarray, error: float) -> float:
        """Adapt the damping to the step, and return its size beside the posterior's spread."""
        step = c - self._c
        # A step that turns back on the last one is an oscillation.
        turned = np.vdot(step, self._step).real < -0.5 * sqrt(energy(step) * energy(self._step))
        damping = self._damping
        self._damping = max(0.7 * damping, 0.1) if turned else min(1.05 * damping, DAMPING)
        moved = max(sqrt(energy(step) / error), abs(error / self._error - 1))
        self._c, self._step, self._error = c, step, error
        return moved

    def _learn_noise(self, tilted: Tilted) -> None:
        """A scoring step in σ² on the evidence of each bit given the others."""
        score = tilted.noise_score
        step = score.sum() / max(score.dot(score), 1e-300)
        self._sigma *= sqrt(np.clip(1 + 2 * DAMPING * step, 0.25, 4))
        self._flip_rate = float(np.clip(tilted.flipped.mean(), LEAST_FLIP_RATE, 0.25))


def _site_shrink(shrink: np.ndarray, variance_each: bool) -> Values:
    """How much each site narrows its cavity.

    A bit can widen its cavity, but a negative precision can break the posterior. Such a site keeps
    only its mean, and the other sites give up the difference, so that the total stays honest.
    """
    positive = np.clip(shrink, 1e-9, 0.999)
    kept = float(np.clip(shrink.mean() / positive.mean(), 0.1, 1))
    return kept * (positive if variance_each else float(positive.mean()))
