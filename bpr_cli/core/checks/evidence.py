"""Checks on a problem and its estimate that need no ground truth, and no second fit."""

from typing import Any

import numpy as np

from bpr_cli.core.findings import LEAST_BITS_PER_UNKNOWN, Finding
from bpr_cli.core.inference.solver import Outcome
from bpr_cli.core.numerics.threads import FEW_ROWS
from bpr_cli.core.numerics.whitening import whitening_of
from bpr_cli.core.operators.base import Dense, unlit_entries
from bpr_cli.core.problem import CHANCE_COPIES, SAME_ROW, Problem
from bpr_cli.core.vectors import SAMPLE_SIZE, decibels, energy, in_field, intensity, phase, sample

# Estimates that agree less well than this are different answers.
LEAST_AGREEMENT_DB = 6.0
MOST_CONDITION = 50
APEX_STEPS, DRAWS = 6, 4
# Readings may stray this many times as far as their law says, and by a few standard errors more.
MOST_SCATTER, LUCKY_SCATTER = 1.3, 4
# Of readings drawn from the fit, luck and its error put up to so many above the highest real one.
LUCKY_HIGH, HIGH_SHARE = 10, 0.01
# Moving the estimate shows that it is not singled out if under this share of the rarer bits change.
CHANGED_BITS = 0.05
# The entries that carry this share of the power decide the readings. They take few values if they
# give under the second share of the distinct intensities that a random signal does.
DOMINANT_POWER, FEW_VALUES = 0.8, 0.1
# On such signals the forecast was measured to be about this much too high, and what is left of it
# to be unreliable below the second figure.
FEW_VALUES_LOSS_DB, LEAST_FEW_VALUES_DB = 6.0, 15.0
# Chance moves a forecast by this much.
SLIGHT_DB = 2.0


def contrast(problem: Problem, x: np.ndarray) -> Finding | None:
    """If some signal puts every intensity on its threshold, moving x toward it changes no bit."""
    whitening = whitening_of(problem.operator, problem.field)
    detector, levels = problem.detector, problem.levels / whitening.gain**2
    middle = np.full(1, problem.readings.min(where=problem.readings > problem.split, initial=1e300))
    B, t = whitening.whitened, np.sqrt(detector.pivot(middle, levels))
    apex = u = problem.operator.forward(x) / whitening.gain
    for _ in range(APEX_STEPS):  # alternating projections
        apex = B.forward(in_field(B.adjoint(t * phase(apex)), problem.field)) / u.size
    if energy(u - apex) < energy(np.abs(u) - t) / 4:  # too short a move to show anything
        return None
    before, after = (detector.expected(intensity(v), levels) for v in (u, (u + apex) / 2))
    bright = np.count_nonzero(before > problem.split)
    if np.count_nonzero(before != after) >= CHANGED_BITS * min(bright, u.size - bright):
        return None
    return Finding(
        "contrast",
        "The bits do not single out this signal: they fix its pattern but not its contrast. Some "
        "signal puts the intensities near the threshold, and the estimate moved halfway to it "
        "gives nearly the same bits. Patterns with equal sums do this.",
        "Vary the threshold.",
    )


def symmetry(problem: Problem) -> Finding | None:
    """The commonest ambiguity shows in A alone, where random starts can only sample it."""
    operator = problem.operator

    def is_blind_to_mirroring() -> bool:
        x = problem.test_signal
        forward = operator.forward if operator.shape[0] <= FEW_ROWS else operator.single().forward
        plain, mirrored = (np.abs(sample(forward(v))) for v in (x, x[::-1].conj()))
        return x.size > 1 and np.allclose(plain, mirrored, 1e-3, 1e-3 * np.median(plain))

    if not operator.shared(("mirroring", problem.field), is_blind_to_mirroring):
        return None
    return Finding(
        "mirror images",
        "The bits do not single out this signal: the sensing matrix gives any signal and its "
        "mirror image the same intensities. Fourier data without masks is ambiguous in this way "
        "and in many more, however consistent the estimate.",
        "Record behind random masks.",
    )


def count(problem: Problem) -> Finding | None:
    m, counts = problem.readings.size, problem.detector.tally(problem.readings)[1]
    unknowns = problem.layout.unknowns // problem.layout.n * _lit(problem)
    # Even exact intensities need two readings per unknown, so finer ones count as two bits.
    noun, bits = ("bits", 1) if np.count_nonzero(counts) <= 2 else ("readings", 2)
    least, rarer = LEAST_BITS_PER_UNKNOWN * unknowns // bits, m - counts.max()
    # A copy of a row tells nothing new, unless its level or its reading differs.
    keys = problem.measurement_keys() + (problem.readings > problem.split)
    distinct = 1 + np.count_nonzero(np.diff(np.sort(keys)) > SAME_ROW)
    if m < least:
        cause = f"There are too few measurements: {m} {noun}"
        fix = f"Record at least {least}, and several times that for accuracy."
    elif distinct < least * (1 - CHANCE_COPIES):
        repeats = f"the {m} {noun} repeat only {distinct} different ones"
        cause = f"There are too few measurements: {repeats},"
        fix = f"Record at least {least} with different rows of A."
    elif 2 * rarer < unknowns:
        cause = f"Too few {noun} tell anything: only {rarer} of {m} differ from the rest,"
        fix = problem.detector.balance_advice
    else:
        return None
    return Finding("enough readings", f"{cause} for {unknowns} real unknowns.", fix)


def _lit(problem: Problem) -> int:
    unlit = unlit_entries(problem.operator)
    return problem.layout.n - (0 if unlit is None else int(unlit.sum()))


def rank(problem: Problem) -> Finding | None:
    rank, n = whitening_of(problem.operator, problem.field).rank, _lit(problem)
    if rank is None or rank >= n:
        return None
    return Finding(
        "rank",
        f"The sensing matrix is rank-deficient (rank {rank} of {n}), so part of the signal is "
        "never measured.",
        "Add independent rows, or remove columns that are zero or repeat others.",
    )


def blind_spot(problem: Problem) -> Finding | None:
    """A prior can fill in directions that A misses, but only guess at entries it never sees."""
    W = whitening_of(problem.operator, problem.field).whitener
    unseen = np.flatnonzero(~W.reshape(len(W), -1).any(axis=1))
    if unseen.size <= len(W) - _lit(problem):
        return None
    return Finding(
        "rank",
        f"The sensing matrix never measures {unseen.size} of the {len(W)} entries, so the "
        "estimate there is the prior's guess.",
        f"Its first column of zeros is number {unseen[0] + 1}.",
    )


def conditioning(problem: Problem) -> Finding | None:
    """For a solver with no forecast of its own to show what weak directions cost."""

    def condition() -> float:
        W = whitening_of(problem.operator, problem.field).whitener
        gains = np.linalg.svd(W, compute_uv=False) if W.ndim == 2 else W[W > 0]
        return float(gains.max() / gains.min())

    ratio = problem.operator.shared(("condition", problem.field), condition)
    if ratio <= MOST_CONDITION:
        return None
    return Finding(
        "conditioning",
        f"The sensing matrix is badly conditioned (condition number {ratio:.3g}), so weakly "
        "measured parts of the estimate may be noise.",
        "The solver bayes can tell what that costs.",
    )


def takes_few_values(problem: Problem, x: np.ndarray) -> bool:
    """Whether a few entries under patterns of a few values make the intensities cluster.

    Edges between the clusters, or inside one, then leave x far freer than the posterior says: its
    Gaussian prior puts nearly all the weight on the middle of the signals that fit.
    """
    if "bounds" not in problem.detector.offers:
        return False
    power, operator = intensity(x), problem.operator
    if isinstance(operator, Dense):
        power *= operator.shared("column power", lambda: intensity(operator.matrix()).sum(axis=0))
    order = np.argsort(-power)
    few = 1 + np.searchsorted(power[order].cumsum(), DOMINANT_POWER * power.sum())
    dominant = np.zeros_like(x)
    dominant[order[:few]] = x[order[:few]]

    def distinct(signal: np.ndarray) -> int:
        sizes = np.abs(sample(operator.single().forward(signal)))
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(sizes.clip(1e-6 * sizes.max()) / np.sqrt(sample(problem.levels)))
            return 1 + int(np.count_nonzero(np.diff(np.sort(logs)) > 1e-5))

    own, most = distinct(dominant), min(problem.readings.size, SAMPLE_SIZE)
    return own < FEW_VALUES * most and own < FEW_VALUES * distinct(problem.test_signal)


def few_values(forecast_db: float | None) -> tuple[float | None, Finding]:
    """The lowered forecast, and what to say."""
    cause = (
        "A few entries dominate the estimate, and under these patterns they give the intensities "
        "only a few values, so that many signals give the same readings."
    )
    fix = "Vary the threshold from one measurement to the next, or use patterns of more values."
    if forecast_db is None:
        return None, Finding("few values", cause, fix)
    lowered = forecast_db - FEW_VALUES_LOSS_DB
    change = f"The predicted SRER is lowered by {FEW_VALUES_LOSS_DB:g} dB for that."
    outcome: Any = "noted" if lowered >= LEAST_FEW_VALUES_DB else "failed"
    return lowered, Finding("few values", f"{cause} {change}", fix, outcome)


def scatter(problem: Problem, x: np.ndarray) -> Finding | None:
    """A detector with no noise level to learn says itself how far its readings should stray."""
    detector = problem.detector
    if detector.takes_noise:
        return None
    seen, levels = np.asarray(sample(problem.intensities(x))), sample(problem.levels)
    drawn = detector.draw(seen, levels, np.random.default_rng(0))
    expected = detector.expected(seen, levels)
    found, allowed = (np.abs(v - expected).sum() for v in (sample(problem.readings), drawn))
    highest = problem.readings.max()
    if np.count_nonzero(drawn > highest) > LUCKY_HIGH + HIGH_SHARE * drawn.size:
        cause = f"they never exceed {highest:g}, though by the fit many should"
    elif found > MOST_SCATTER * allowed + LUCKY_SCATTER * np.sqrt(allowed):
        cause = f"they stray {found / max(allowed, 1):.1f} times as far from the fit as they should"
    else:
        return None
    return Finding(
        "scatter",
        f"The readings do not follow this {detector.name} detector: {cause}.",
        f"Check its options ({', '.join(dict(detector))}) and the sensing matrix.",
    )


def uneven_noise(problem: Problem, outcome: Outcome) -> tuple[float, Finding] | None:
    """By how many dB the readings stray more than readings drawn from the fit, where they count.

    A reading's error enters the estimate in proportion to its amplitude, as in the sandwich
    estimate of a variance. The noise that a solver learns is an even mean.
    """
    detector, noise_std, rng = problem.detector, outcome.last.noise_std, np.random.default_rng(0)
    if detector.outcomes.size == 2:  # a wrong bit is never more than one bit
        return None
    seen, levels = np.asarray(sample(problem.intensities(outcome.x))), sample(problem.levels)
    expected = detector.expected(seen, levels)
    noisy = (seen + (noise_std or 0) * rng.standard_normal(seen.size) for _ in range(DRAWS))
    allowed = np.mean([seen @ (detector.draw(v, levels, rng) - expected) ** 2 for v in noisy])
    found = seen @ (sample(problem.readings) - expected) ** 2
    # A fit to readings of few values gets about one per unknown wrong, with no noise at all.
    step = np.diff(detector.outcomes[:2]).sum() ** 2
    slack = step * np.median(seen) * problem.layout.unknowns * seen.size / problem.readings.size
    loss = decibels(found + slack, allowed + slack + 1e-20 * (seen @ expected**2))
    cause = (
        "The bright readings stray further from the fit than the detector's law allows, so the "
        f"predicted SRER is lowered by {loss:.1f} dB."
    )
    fix = "A gain that drifts, or an error in A, does this."
    return None if loss < SLIGHT_DB else (loss, Finding("scatter", cause, fix, "noted"))


def accuracy(predicted_srer_db: float | None) -> Finding | None:
    if predicted_srer_db is None or predicted_srer_db >= LEAST_AGREEMENT_DB:
        return None
    return Finding(
        "predicted SRER",
        f"The predicted SRER is only {predicted_srer_db:.1f} dB: the error is about as large as "
        "the signal.",
        "Record more bits, or lower the noise.",
    )
