"""The iteration of expectation propagation."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import sqrt

import numpy as np

from bpr_cli.core.detectors.base import LEAST_FLIP_RATE
from bpr_cli.core.detectors.moments import tilt
from bpr_cli.core.inference.likelihood import MOST_FLIP_RATE, RESOLUTION, Likelihood
from bpr_cli.core.inference.posterior import posterior_of
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.priors import Prior
from bpr_cli.core.problem import CHANCE_COPIES, SAME_ROW, Problem
from bpr_cli.core.vectors import Values, energy

# The share of each update that is taken: at most the first, and never under the second.
MOST_DAMPING, LEAST_DAMPING = 0.8, 0.1
# A step whose cosine with the last is under this is an oscillation. It shortens the next steps by
# the first factor, and any other step lengthens them by the second.
TURNING_BACK, BRAKE, ACCELERATE = -0.5, 0.7, 1.05
# A run whose estimate is still near zero after this many steps stays there.
PATIENCE = 30
# Converged: a step is this small beside the posterior's spread.
TOLERANCE = 0.04
# Chance alone leaves the weakest direction more than this share of the mean precision.
WEAK = 0.08
# Iterations between looks for such a direction, each of which factors an n × n matrix.
WEAK_INTERVAL = 10
# Where the noise is unknown the flip rate starts here, from where it grows within a few steps.
START_FLIP_RATE = 1e-4
# One step changes the noise's square by this factor at most, since its score is only local.
NOISE_STEP = 5
# The noise stays above this share of what the readings can detect. From far below, it would take
# too long to come back.
LEAST_NOISE = 0.01
# A site never takes all of a variance away, or none, so that dividing it out stays stable.
LEAST_SHRINK, MOST_SHRINK = 1e-9, 0.999
# The sites that narrow their cavities keep this share of their effect, whatever the others do.
LEAST_KEPT = 0.1


@dataclass(frozen=True)
class Belief:
    """Where the iteration starts, in the problem's own units."""

    x: np.ndarray
    u: np.ndarray
    """What the other readings say of each amplitude."""
    spread: Values
    """The standard deviation of that, per real component."""
    noise: float


class Propagation(Iterator[Iterate]):
    """An endless iterator. Its cost is the mean surprise of a reading given the others, in nats."""

    def __init__(
        self, likelihood: Likelihood, prior_kind: type[Prior], start: Belief, variance_each: bool
    ) -> None:
        self._likelihood, problem = likelihood, likelihood.problem
        self._detector, self._rows = problem.detector, likelihood.rows
        self._posterior = posterior_of(problem, prior_kind.in_dct)
        self._variance_each = variance_each and self._posterior.affords_each
        self._copies = _copies(problem)
        self._x_unit = sqrt(likelihood.unit) / self._posterior.scale
        self._u_unit = sqrt(likelihood.unit) * likelihood.gain

        self._c = self._posterior.coefficients(start.x / self._x_unit)
        self._prior = prior_kind(self._c, problem.signal_shape)
        self._mu = start.u / self._u_unit
        self._v: Values = (start.spread / self._u_unit) ** 2
        self._noise = start.noise / likelihood.noise_unit
        vague = START_FLIP_RATE if likelihood.known_noise is None else LEAST_FLIP_RATE
        given = problem.detector.given_flip
        self._flip_rate = vague if given is None else max(given, LEAST_FLIP_RATE)
        self._count = 0
        self._pivots = problem.detector.pivot(problem.readings, likelihood.rows.level)
        self._typical_level = min(np.median(np.extract(self._pivots > 0, self._pivots)), 1.0)
        self._precision: Values = 0.0
        self._precision_mean = np.zeros_like(self._mu)
        self._damping, self._error, self._step = 1.0, np.inf, np.zeros_like(self._c)

    def belief(self) -> Belief:
        return Belief(
            self._posterior.signal(self._c) * self._x_unit,
            self._mu * self._u_unit,
            np.sqrt(self._v) * self._u_unit,
            self._noise * self._likelihood.noise_unit,
        )

    def __next__(self) -> Iterate:
        likelihood, rows, mu, v = self._likelihood, self._rows, self._mu, self._v
        noise = self._noise * rows.noise_weight
        tilted = tilt(self._detector, rows.readings, mu, v, rows.level, noise, self._flip_rate)
        if self._count % WEAK_INTERVAL == 0:
            self._part_variances(tilted.shrink / v, WEAK / 2)  # unsettled cavities are rough
        shrink = _site_shrink(tilted.shrink, self._variance_each)
        precision = shrink / (v * (1 - shrink))
        precision_mean = precision * mu + (precision + 1 / v) * tilted.shift
        self._precision = precision = self._damped(self._precision, precision)
        self._precision_mean = precision_mean = self._damped(self._precision_mean, precision_mean)

        share = self._share(noise)
        now = self._posterior.marginals(self._prior, precision * share, precision_mean * share)
        self._prior.update(now.c, now.c_variance, self._damping)
        cavity = now.u_variance / np.maximum(1 - precision * now.u_variance, 1 - MOST_SHRINK)
        self._v = np.maximum(cavity, RESOLUTION**2)
        self._mu = now.u - cavity * (precision_mean - precision * now.u)

        error = self._posterior.squared_error(self._prior, precision * share, now)
        moved = self._move_to(now.c, error)
        still = moved < TOLERANCE * self._damping
        is_lost = self._count > PATIENCE and 10 * energy(self._c) < self._error
        if self._detector.given_flip is None:
            self._flip_rate = min(max(tilted.flip_rate, LEAST_FLIP_RATE), MOST_FLIP_RATE)
        if likelihood.known_noise is None:
            self._learn_noise(tilted.noise_score)
        has_ended = is_lost or (still and not self._part_variances(tilted.shrink / v, WEAK))
        return Iterate(
            self._posterior.signal(self._c) * self._x_unit,
            converged=bool(has_ended),
            cost=-np.log(tilted.evidence).sum() / mu.size,
            squared_error=self._error * self._x_unit**2,
            **likelihood.found(self._noise, self._flip_rate),
        )

    def _part_variances(self, precision: np.ndarray, share: float) -> bool:
        """Give each reading its own variance if a shared one misleads. True if that is a change."""
        if self._variance_each or not self._posterior.affords_each:
            return False
        self._variance_each = self._posterior.has_weak_direction(self._prior, precision, share)
        return self._variance_each

    def _share(self, noise: Values) -> Values:
        """What each reading counts for. Copies of a measurement agree unless chance parts them."""
        if self._copies is None:
            return 1.0
        scatter = self._detector.scatter(self._rows.readings, self._rows.level, noise)
        doubt = self._v * (4 * self._pivots + self._v)
        agreement = 2 / np.pi * np.arcsin(doubt / (doubt + scatter**2))
        share = 1 / (1 + (self._copies - 1) * agreement)
        return share if self._variance_each else float(np.mean(share))

    def _damped(self, old: Values, new: Values) -> np.ndarray:
        return np.asarray(old + self._damping * (new - old))

    def _move_to(self, c: np.ndarray, error: float) -> float:
        """Adapt the damping to the step, and return its size beside the posterior's spread."""
        step = c - self._c
        self._count += 1
        overlap = np.vdot(step, self._step).real
        turned = overlap < TURNING_BACK * sqrt(energy(step) * energy(self._step))
        wanted = self._damping * (BRAKE if turned else ACCELERATE)
        self._damping = max(min(wanted, MOST_DAMPING), LEAST_DAMPING)
        moved = max(sqrt(energy(step) / error), abs(error / self._error - 1))
        self._c, self._step, self._error = c, step, error
        return moved

    def _learn_noise(self, score: np.ndarray) -> None:
        """A scoring step in the noise's square, on the evidence of each reading given the others.

        An exponential prior of the level's size keeps noise from explaining a few readings away.
        """
        prior = self._noise / self._typical_level
        step = (score.sum() - prior) / max(score.dot(score) + prior, 1e-300)
        factor = min(max(1 + 2 * step, 1 / NOISE_STEP), NOISE_STEP) ** (self._damping / 2)
        least = LEAST_NOISE * sqrt(np.min(self._v) * self._typical_level)
        self._noise = max(self._noise * factor, least)


def most_predictive(runs: list[Propagation], iterations: int) -> Propagation | None:
    """Advance each run, and pick the one that best predicts each reading from the others.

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
    """How often each measurement is made, level included; None if all differ."""
    key = problem.measurement_keys()
    order = key.argsort()
    group = np.append(0, ~(np.diff(key[order]) < SAME_ROW)).cumsum()
    if group[-1] >= (1 - CHANCE_COPIES) * (key.size - 1):
        return None
    counts = np.empty(key.size)
    counts[order] = np.bincount(group)[group]
    return counts


def _site_shrink(shrink: np.ndarray, variance_each: bool) -> Values:
    """How much each site narrows its cavity.

    A reading can widen its cavity, but a negative precision can break the posterior. Such a site
    keeps only its mean, and the others give up the difference, so that the total stays honest.
    """
    positive = shrink.clip(LEAST_SHRINK, MOST_SHRINK)
    total = positive.sum()
    kept = min(max(shrink.sum() / total, LEAST_KEPT), 1)
    return kept * (positive if variance_each else total / shrink.size)
