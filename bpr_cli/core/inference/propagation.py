"""The iteration of expectation propagation."""

from dataclasses import dataclass
from itertools import islice
from math import sqrt

import numpy as np

from bpr_cli.core.detectors.moments import tilt
from bpr_cli.core.inference.likelihood import RESOLUTION, Likelihood
from bpr_cli.core.inference.posterior import posterior_of
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.priors.base import Prior
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import Values, energy, gaussian

DAMPING = 0.8
# Even noise-free bits get this doubt, so that no single one can be impossible.
LEAST_FLIP_RATE = 1e-9
# Converged: a step is this small beside the posterior's spread.
TOLERANCE = 0.04
# Chance alone leaves the weakest direction more than this share of the mean precision.
WEAK = 0.08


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
        self._likelihood = likelihood
        self._posterior = posterior_of(problem, prior_kind.in_dct)
        self._variance_each = variance_each and self._posterior.affords_each
        self._copies = _copies(problem)
        self._x_unit = sqrt(likelihood.unit) / self._posterior.scale
        self._u_unit = sqrt(likelihood.unit) * likelihood.whitening.gain

        self._c = self._posterior.coefficients(start.x / self._x_unit)
        self._prior = prior_kind(self._c, problem.signal_shape)
        self._mu = start.u / self._u_unit
        self._v: Values = (start.spread / self._u_unit) ** 2
        self._sigma = start.noise_std / likelihood.noise_unit
        self._flip_rate = 1e-4 if likelihood.sigma is None else LEAST_FLIP_RATE
        self._count = 0
        self._typical_level = min(np.median(np.extract(likelihood.tau > 0, likelihood.tau)), 1.0)
        self._precision: Values = 0.0
        self._pull = np.zeros_like(self._mu)
        self._damping, self._error, self._step = 1.0, np.inf, np.zeros_like(self._c)

    def __iter__(self) -> "Propagation":
        return self

    def belief(self) -> Belief:
        return Belief(
            self._posterior.signal(self._c) * self._x_unit,
            self._mu * self._u_unit,
            np.sqrt(self._v) * self._u_unit,
            self._sigma * self._likelihood.noise_unit,
        )

    def __next__(self) -> Iterate:
        likelihood, mu, v = self._likelihood, self._mu, self._v
        noise = self._sigma * likelihood.noise_weight
        tilted = tilt(mu, v, likelihood.bits, likelihood.tau, noise, self._flip_rate)
        if self._count % 10 == 0:
            self._part_variances(tilted.shrink / v, WEAK / 2)  # unsettled cavities are rough
        shrink = _site_shrink(tilted.shrink, self._variance_each)
        precision = shrink / (v * (1 - shrink))
        pull = precision * mu + (precision + 1 / v) * tilted.shift
        self._precision = precision = self._damped(self._precision, precision)
        self._pull = pull = self._damped(self._pull, pull)

        share = self._share(noise)
        now = self._posterior.marginals(self._prior, precision * share, pull * share)
        self._prior.update(now.c, now.c_variance, self._damping)
        cavity = now.u_variance / np.maximum(1 - precision * now.u_variance, 1e-3)
        self._v = np.maximum(cavity, RESOLUTION**2)
        self._mu = now.u - cavity * (pull - precision * now.u)

        # A complex signal's global phase, one of its 2n directions, is no error.
        parts = 1 if self._prior.components == 1 else 2 - 1 / now.c.size
        moved = self._move_to(now.c, parts * now.c_variance.sum())
        still = moved < TOLERANCE * self._damping
        self._flip_rate = min(max(tilted.flip_rate, LEAST_FLIP_RATE), 0.25)
        if likelihood.sigma is None:
            self._learn_noise(tilted.noise_score)
        return Iterate(
            self._posterior.signal(self._c) * self._x_unit,
            converged=bool(still and not self._part_variances(tilted.shrink / v, WEAK)),
            cost=-np.log(tilted.evidence).sum() / mu.size,
            squared_error=self._error * self._x_unit**2,
            noise_std=self._sigma * likelihood.noise_unit,
        )

    def _part_variances(self, precision: np.ndarray, share: float) -> bool:
        """Give each bit its own variance if a shared one misleads. True if that is a change."""
        if self._variance_each:
            return False
        self._variance_each = self._posterior.hides_weak_direction(
            self._prior, precision.clip(0), share
        )
        return self._variance_each

    def _share(self, noise: Values) -> Values:
        """What each bit counts for. Copies of a measurement agree unless noise decides them."""
        if self._copies is None:
            return 1.0
        doubt = self._v * (4 * self._likelihood.tau + self._v)
        agreement = 2 / np.pi * np.arcsin(doubt / (doubt + noise**2))
        share = 1 / (1 + (self._copies - 1) * agreement)
        return share if self._variance_each else float(np.mean(share))

    def _damped(self, old: Values, new: Values) -> np.ndarray:
        return np.asarray(old + self._damping * (new - old))

    def _move_to(self, c: np.ndarray, error: float) -> float:
        """Adapt the damping to the step, and return its size beside the posterior's spread."""
        step = c - self._c
        self._count += 1
        # A step that turns back on the last one is an oscillation.
        turned = np.vdot(step, self._step).real < -0.5 * sqrt(energy(step) * energy(self._step))
        # A long run is a wandering one, which only shorter steps bring to rest.
        most = min(DAMPING, 30 / self._count)
        self._damping = max(min(self._damping * (0.7 if turned else 1.05), most), 0.1)
        moved = max(sqrt(energy(step) / error), abs(error / self._error - 1))
        self._c, self._step, self._error = c, step, error
        return moved

    def _learn_noise(self, score: np.ndarray) -> None:
        """A scoring step in σ² on the evidence of each bit given the others.

        An exponential prior of the threshold's size keeps noise from explaining a few bits away.
        """
        prior = self._sigma / self._typical_level
        step = (score.sum() - prior) / max(score.dot(score) + prior, 1e-300)
        sigma = self._sigma * np.clip(1 + 2 * step, 0.2, 5) ** (self._damping / 2)
        # Far below what the bits can detect, σ would take too long to come back.
        self._sigma = max(sigma, 0.01 * sqrt(np.min(self._v) * self._typical_level))


def most_predictive(runs: list[Propagation], iterations: int) -> Propagation | None:
    """Advance each run, and pick the one that best predicts each bit from the others.

    None if all of them break down.
    """
    best, least = None, np.inf
    for run in runs:
        for last in islice(run, iterations):
            if last.converged:
                break
        if last.cost is not None and last.cost < least and np.isfinite(last.x).all():
            best, least = run, last.cost
    return best


def _copies(problem: Problem) -> np.ndarray | None:
    """How often each measurement is made, threshold included; None if all differ.

    Rows that measure the same thing give a random signal the same intensity. The DFT of a real
    signal does so at opposite frequencies.
    """
    rng = np.random.default_rng(0)
    probe = gaussian(rng, problem.operator.shape[1:], problem.field == "complex")
    key = np.log(np.abs(problem.operator.forward(probe))) - np.log(problem.thresholds) / 2
    order = key.argsort()
    group = np.append(0, ~(np.diff(key[order]) < 1e-11)).cumsum()
    if group[-1] >= 0.99 * (key.size - 1):
        return None
    counts = np.empty(key.size)
    counts[order] = np.bincount(group)[group]
    return counts


def _site_shrink(shrink: np.ndarray, variance_each: bool) -> Values:
    """How much each site narrows its cavity.

    A bit can widen its cavity, but a negative precision can break the posterior. Such a site keeps
    only its mean, and the other sites give up the difference, so that the total stays honest.
    """
    positive = shrink.clip(1e-9, 0.999)
    total = positive.sum()
    kept = min(max(shrink.sum() / total, 0.1), 1)
    return kept * (positive if variance_each else total / shrink.size)
