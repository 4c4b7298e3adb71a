"""The checks that fit again: to part of the readings, and from independent starts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from bpr_cli.core.analysis.metrics import srer_scaled_db
from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.evidence import LEAST_AGREEMENT_DB
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.likelihood import Estimate, Likelihood
from bpr_cli.core.inference.search import (
    ROUGH_SMOOTHING,
    ROUGH_TOLERANCE,
    LikelihoodSolver,
    Search,
    last,
)
from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import in_field, intensity

HELD_SHARE = 0.2
# The share of a guess's mistakes that a real fit avoids, at the least.
LEAST_SKILL = 0.25
# Held-out bits decide nothing unless guessing gets this many of them wrong.
LEAST_MISTAKES = 3
# With this many readings per unknown, and this share of them explained, a quick maximum of the
# likelihood predicts held-out ones as well as `ml` and `bayes` do, in a third of the time.
AMPLE, CLEAR = 12, 0.75

RANDOM_STARTS = 4
# A rival explains all but this share of the information that the best fit explains.
RIVAL_SLACK = 0.05
# A start whose amplitudes come this close to the estimate's, 10 dB, has found the same signal.
SAME_SIGNAL = 0.9
# Each quick step projects the amplitudes on their centroids. It then takes out this share of the
# signal that it started from, as a shift does in power iteration, and keeps this share of the last
# step. Random starts then arrive in about ten steps.
SHIFT, MOMENTUM, QUICK_STEPS = 0.6, 0.5, 30


@dataclass(frozen=True)
class Holdout:
    count: int
    accuracy: float
    baseline: float
    """The accuracy of the best guess that ignores the sensing matrix."""
    ceiling: float = 1.0
    """The accuracy that the detector's own randomness would leave a perfect fit."""

    @classmethod
    def score(cls, x: np.ndarray, problem: Problem, rows: np.ndarray) -> "Holdout":
        """A reading counts as predicted if it is on the right side of the median one."""
        held, detector, split = problem.rows(rows), problem.detector, problem.split
        above = held.readings > split
        usual = detector.mean_reading(problem.intensity_model(), held.levels)
        by_level = np.mean((usual > split) == above)
        baseline = max(above.mean(), 1 - above.mean(), by_level)
        seen = intensity(held.operator.forward(x))
        ideal = replace(held, bits=detector.draw(seen, held.levels, np.random.default_rng(0)))
        accuracy, ceiling = (problem.sides_matched(x, split) for problem in (held, ideal))
        return cls(above.size, accuracy, float(baseline), ceiling)

    def _luck(self, accuracy: float) -> float:
        return 2 * sqrt(accuracy * (1 - accuracy) / self.count)

    @property
    def _needed_lead(self) -> float:
        return LEAST_SKILL * (self.ceiling - self.baseline)

    @property
    def passes(self) -> bool:
        """Whether the fit beats guessing by a clear share, and by more than luck would."""
        return self.accuracy - self.baseline > max(self._needed_lead, self._luck(self.baseline))

    def finding(self) -> Finding | None:
        has_skill = self.accuracy + self._luck(self.ceiling) - self.baseline > self._needed_lead
        if has_skill or round((self.ceiling - self.baseline) * self.count) < LEAST_MISTAKES:
            return None
        return Finding(
            "held-out readings",
            f"Of {self.count} held-out bits, {self.accuracy:.1%} were predicted right: little or "
            f"no better than guessing, which gets {self.baseline:.1%}.",
            "The bits may be too few or too noisy, or may not belong to this matrix in this order.",
        )


def hold_out(
    attempt: Attempt, likelihood: Likelihood, held: np.ndarray, unexplained: float
) -> Holdout | None:
    """A second fit, to part of the readings. The estimate itself always uses them all."""
    problem, solver = likelihood.problem, attempt.solver
    if not (held.any() and problem.tell_anything(~held)):
        return None
    is_clear = unexplained <= 1 - CLEAR
    is_ample = problem.readings.size >= AMPLE * problem.layout.unknowns
    is_plain = isinstance(solver, LikelihoodSolver) and not solver.has_prior
    if is_plain and (is_ample or not is_clear):
        x = quick_fit(likelihood, ~held, getattr(solver, "starts", 1), attempt.seed).x
        holdout = Holdout.score(x, problem, held)
        # The solver's own fit is slow on nonsense, and decides only what this leaves open.
        if holdout.passes if is_clear else holdout.finding():
            return holdout
    return Holdout.score(attempt.refit(~held), problem, held)


def quick_fit(
    likelihood: Likelihood, keep: np.ndarray | None, starts: int = 1, seed: int = 0
) -> Iterate:
    """A rough maximum of the likelihood of the rows that a mask keeps."""
    search = Search(likelihood.restricted(likelihood.whitening, keep))
    rough = search.best_rough_fit(starts, np.random.default_rng(seed))
    fit = last(search.anneal(rough, ROUGH_TOLERANCE))
    return Iterate(search.likelihood.signal(fit), **likelihood.found(fit.noise, fit.flip))


def check_rivals(attempt: Attempt, likelihood: Likelihood, found: Examination) -> Finding | None:
    """It returns any sign that another signal explains the readings as well.

    Consistency proves nothing, and held-out readings are not enough: every signal with the right
    Fourier magnitudes predicts them. Independent starts expose that, by fitting and disagreeing.
    """
    problem, x = likelihood.problem, attempt.outcome.x
    u = problem.operator.forward(x) / likelihood.gain
    rivals = _rivals(likelihood, u, np.random.default_rng([attempt.seed, 1]))
    # Amplitudes are compared, phases included, so a weakly measured direction is no disagreement.
    u = likelihood.at_sample(u)
    agreement = min(srer_scaled_db(problem.layout.nearer_twin(u, fit.u), fit.u) for fit in rivals)
    found.facts["start_agreement_db"] = agreement
    has_forecast = attempt.outcome.predicted_srer_db is not None
    if not has_forecast and (misfit := _misfit(problem, x, map(likelihood.signal, rivals))):
        found.findings.insert(0, misfit)
    elif not agreement >= LEAST_AGREEMENT_DB:
        return Finding(
            "independent starts",
            "The bits do not single out this signal: a fit from an independent start explains them "
            f"well too, and agrees with it to only {agreement:.1f} dB.",
            "Record more, and more varied, measurements.",
        )
    return None


def _rivals(likelihood: Likelihood, u: np.ndarray, rng: np.random.Generator) -> list[Estimate]:
    """The maximum-likelihood fits, from independent starts, that explain the readings best."""
    search, rows = Search(likelihood), likelihood.rows
    starts = [search.random_start(rng) for _ in range(RANDOM_STARTS)]
    arrivals = _arrivals(likelihood, u, np.array(starts))
    if not (strays := [start for i, start in enumerate(starts) if i not in arrivals]):
        return [last(search.descend(search.at(arrivals[0]), ROUGH_SMOOTHING, ROUGH_TOLERANCE))]
    fits = [search.best_rough_fit(1, rng), *map(search.rough_fit, strays)]
    best = min(fit.cost for fit in fits)
    explained = max(likelihood.detector.guessing_cost(rows.readings, rows.level) - best, 0)
    return [fit for fit in fits if fit.cost <= best + RIVAL_SLACK * explained]


def _arrivals(likelihood: Likelihood, u: np.ndarray, starts: np.ndarray) -> dict[int, np.ndarray]:
    """The starts that quick steps take to the amplitudes u, by number, and where they arrive.

    Usually all do. For a matrix, seeing that costs less than a single fit.
    """
    problem, rows, arrivals = likelihood.problem, likelihood.rows, dict[int, np.ndarray]()
    if not problem.layout.is_worth_forming or not u.any():
        return arrivals
    is_complex = problem.has_complex_amplitudes
    single = np.complex64 if is_complex else np.float32
    B = likelihood.whitening.whitened.matrix().astype(single)
    law = IntensityModel(is_complex)
    sizes = np.sqrt(problem.detector.centroids(rows.readings, rows.level, law), dtype="f4")
    target = in_field(u.conj() @ B, problem.field)
    target /= np.linalg.norm(target)
    Z = earlier = in_field(starts.astype(single), problem.field)
    for _ in range(QUICK_STEPS):
        Y = Z + MOMENTUM * (Z - earlier)
        U = Y @ B.T
        U *= sizes / np.maximum(np.abs(U), 1e-20)
        projected = in_field((U.conj() @ B).conj(), problem.field)
        along = (projected * Y.conj()).real.sum(axis=1) / intensity(Y).sum(axis=1)
        earlier, Z = Z, projected - SHIFT * along[:, None] * Y
        Z /= np.sqrt(intensity(Z).sum(axis=1, keepdims=True)) + 1e-20
        # B is white, so nearness in z is nearness in the amplitudes.
        for i in (intensity(Z @ target) > SAME_SIGNAL).nonzero()[0].tolist():
            arrivals.setdefault(i, Z[i].astype(problem.dtype))
        if len(arrivals) == len(starts):
            break
    return arrivals


def _misfit(problem: Problem, x: np.ndarray, rivals: Iterable[np.ndarray]) -> Finding | None:
    """For a solver that may settle on a signal which the readings do not favour."""
    own, share = problem.sides_matched(x, problem.split), np.mean(problem.readings > problem.split)
    best = max(problem.sides_matched(rival, problem.split) for rival in rivals)
    if best - own <= LEAST_SKILL * max(best - max(share, 1 - share), 0.02):
        return None
    return Finding(
        "solver's fit",
        f"The estimate reproduces {own:.1%} of the bits, where a maximum-likelihood fit "
        f"reproduces {best:.1%}.",
        "This solver does not suit the data: use the solver auto.",
    )
