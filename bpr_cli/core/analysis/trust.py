"""Checks on an estimate that need no ground truth.

Consistency proves nothing, and held-out bits are not enough: every signal with the right Fourier
magnitudes predicts them. Independent starts expose that case, by fitting as well and disagreeing.
"""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from bpr_cli.core.analysis.metrics import srer_scaled_db
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import Search
from bpr_cli.core.numerics.threads import FEW_ROWS
from bpr_cli.core.numerics.whitening import whitening_of
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import energy, gaussian, in_field, intensity, phase, sample

# With no prior, recovery begins to fail below this many bits per real unknown.
LEAST_BITS_PER_UNKNOWN = 4
# The share of a guess's mistakes that a real fit avoids, at the least.
LEAST_SKILL = 0.25
# Estimates that agree less well than this are different answers.
LEAST_AGREEMENT_DB = 6.0
MOST_CONDITION = 50
RANDOM_STARTS = 4
APEX_STEPS = 6
# A rival explains all but this share of the information that the best fit explains.
RIVAL_SLACK = 0.05
# Held-out bits decide nothing unless guessing gets this many of them wrong.
LEAST_MISTAKES = 3


@dataclass(frozen=True)
class Holdout:
    count: int
    accuracy: float
    baseline: float
    """The accuracy of the best guess that ignores the sensing matrix."""
    ceiling: float = 1.0
    """The accuracy that the detector's own randomness would leave a perfect fit."""

    @classmethod
    def score(cls, x: np.ndarray, fitted: Problem, held: Problem) -> "Holdout":
        """A reading counts as predicted if it is on the right side of the median one."""
        detector, split = held.detector, fitted.split
        above = held.readings > split
        usual = detector.brightness_under(fitted.intensity_model(), held.levels)
        by_level = np.mean((usual > detector.brightness(np.array(split))) == above)
        baseline = max(above.mean(), 1 - above.mean(), by_level)
        rng, seen = np.random.default_rng(0), intensity(held.operator.forward(x))
        ideal = replace(held, bits=detector.draw(seen, held.levels, rng))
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

    def warning(self) -> str | None:
        has_skill = self.accuracy + self._luck(self.ceiling) - self.baseline > self._needed_lead
        if has_skill or round((self.ceiling - self.baseline) * self.count) < LEAST_MISTAKES:
            return None
        return (
            f"Of {self.count} held-out bits, {self.accuracy:.1%} were predicted right: little or "
            f"no better than guessing, which gets {self.baseline:.1%}. The bits may be too few or "
            "too noisy, or may not belong to this matrix in this order."
        )


class Rivals:
    """The maximum-likelihood fits, from independent starts, that explain the bits best."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem = problem
        self._likelihood = likelihood = Likelihood(problem, None)
        search = Search(likelihood)
        fits = [search.best_rough_fit(1, rng)]
        fits += [search.rough_fit(search.random_start(rng)) for _ in range(RANDOM_STARTS)]
        counts = _counts(problem)
        guessing = -counts.dot(np.log(counts / counts.sum()))
        best = min(fit.cost for fit in fits)
        worst = best + RIVAL_SLACK * max(guessing - best, 0)
        self._fits = [fit for fit in fits if fit.cost <= worst]

    def agreement_db(self, x: np.ndarray) -> float:
        """The least SRER between x and a rival.

        It compares amplitudes, phases included, so a weakly measured direction is no disagreement.
        """
        u = self._problem.operator.forward(x) / self._likelihood.whitening.gain
        u = self._likelihood.at_sample(u)
        return min(srer_scaled_db(u, fit.u) for fit in self._fits)

    def misfit_warning(self, x: np.ndarray) -> str | None:
        """For a solver that may settle on a signal which the bits do not favour."""
        problem, split = self._problem, self._problem.split
        own, share = problem.sides_matched(x, split), np.mean(problem.readings > split)
        best = max(problem.sides_matched(self._likelihood.signal(fit), split) for fit in self._fits)
        if best - own <= LEAST_SKILL * max(best - max(share, 1 - share), 0.02):
            return None
        return (
            f"The estimate reproduces {own:.1%} of the bits, where a maximum-likelihood fit "
            f"reproduces {best:.1%}. This solver does not suit the data: use the solver auto."
        )


def contrast_warning(problem: Problem, x: np.ndarray) -> str | None:
    """If some signal puts every intensity on its threshold, moving x toward it changes no bit."""
    whitening = whitening_of(problem.operator, problem.field)
    detector, levels = problem.detector, problem.levels / whitening.gain**2
    middle = np.full(1, detector.outcomes[detector.outcomes > problem.split][0])
    B, t = whitening.whitened, np.sqrt(detector.pivot(middle, levels))
    apex = u = problem.operator.forward(x) / whitening.gain
    for _ in range(APEX_STEPS):  # alternating projections
        apex = B.forward(in_field(B.adjoint(t * phase(apex)), problem.field)) / u.size
    if energy(u - apex) < energy(np.abs(u) - t) / 4:  # too short a move to show anything
        return None
    before, after = (detector.expected(intensity(v), levels) for v in (u, (u + apex) / 2))
    bright = np.count_nonzero(before > problem.split)
    if np.count_nonzero(before != after) >= RIVAL_SLACK * min(bright, u.size - bright):
        return None
    return (
        "The bits do not single out this signal: they fix its pattern but not its contrast. Some "
        "signal puts the intensities near the threshold, and the estimate moved halfway to it "
        "gives nearly the same bits. Patterns with equal sums do this. Vary the threshold."
    )


def agreement_warning(agreement_db: float) -> str | None:
    if agreement_db >= LEAST_AGREEMENT_DB:
        return None
    return (
        "The bits do not single out this signal: a fit from an independent start explains them "
        f"well too, and agrees with it to only {agreement_db:.1f} dB. Record more, and more "
        "varied, measurements."
    )


def symmetry_warning(problem: Problem) -> str | None:
    """The commonest ambiguity shows in A alone, where random starts can only sample it."""
    operator = problem.operator

    def is_blind_to_mirroring() -> bool:
        probe = gaussian(np.random.default_rng(0), operator.shape[1:], problem.field == "complex")
        forward = operator.forward if operator.shape[0] <= FEW_ROWS else operator.single().forward
        plain, mirrored = (np.abs(sample(forward(x))) for x in (probe, probe[::-1].conj()))
        return probe.size > 1 and np.allclose(plain, mirrored, 1e-3, 1e-3 * np.median(plain))

    if not operator.shared(("mirroring", problem.field), is_blind_to_mirroring):
        return None
    return (
        "The bits do not single out this signal: the sensing matrix gives any signal and its "
        "mirror image the same intensities. Fourier data without masks is ambiguous in this way "
        "and in many more, however consistent the estimate. Record behind random masks."
    )


def _counts(problem: Problem) -> np.ndarray:
    """How often each reading occurs, of those that do."""
    return np.unique(problem.readings, return_counts=True)[1]


def count_warning(problem: Problem) -> str | None:
    m, unknowns, counts = problem.readings.size, problem.layout.unknowns, _counts(problem)
    rarer = m - counts.max()
    # Even exact intensities need two readings per unknown, so finer ones count as two bits.
    is_binary = counts.size <= 2
    least = LEAST_BITS_PER_UNKNOWN * unknowns // (1 if is_binary else 2)
    noun = "bits" if is_binary else "readings"
    if m < least:
        return (
            f"There are too few measurements: {m} {noun} for {unknowns} real unknowns. Record at "
            f"least {least}, and several times that for accuracy."
        )
    if 2 * rarer < unknowns:
        return (
            f"Too few {noun} tell anything: only {rarer} of {m} differ from the rest, for "
            f"{unknowns} real unknowns. {problem.detector.balance_advice}"
        )
    return None


def rank_warning(problem: Problem) -> str | None:
    rank, n = whitening_of(problem.operator, problem.field).rank, problem.operator.shape[1]
    if rank is None or rank == n:
        return None
    return (
        f"The sensing matrix is rank-deficient (rank {rank} of {n}), so part of the signal is "
        "never measured. Add independent rows, or remove columns that are zero or repeat others."
    )


def blind_spot_warning(problem: Problem) -> str | None:
    """A prior can fill in directions that A misses, but only guess at entries it never sees."""
    W = whitening_of(problem.operator, problem.field).whitener
    unseen = np.flatnonzero(~W.reshape(len(W), -1).any(axis=1))
    if not unseen.size:
        return None
    return (
        f"The sensing matrix never measures {unseen.size} of the {len(W)} entries, so the estimate "
        f"there is the prior's guess. Its first column of zeros is number {unseen[0] + 1}."
    )


def conditioning_warning(problem: Problem) -> str | None:
    """For a solver with no forecast of its own to show what weak directions cost."""

    def condition() -> float:
        W = whitening_of(problem.operator, problem.field).whitener
        gains = np.linalg.svd(W, compute_uv=False) if W.ndim == 2 else W[W > 0]
        return float(gains.max() / gains.min())

    ratio = problem.operator.shared(("condition", problem.field), condition)
    if ratio <= MOST_CONDITION:
        return None
    return (
        f"The sensing matrix is badly conditioned (condition number {ratio:.3g}), so weakly "
        "measured parts of the estimate may be noise. The solver bayes can tell what that costs."
    )


def accuracy_warning(predicted_srer_db: float | None) -> str | None:
    if predicted_srer_db is None or predicted_srer_db >= LEAST_AGREEMENT_DB:
        return None
    return (
        f"The predicted SRER is only {predicted_srer_db:.1f} dB: the error is about as large as "
        "the signal. Record more bits, or lower the noise."
    )
