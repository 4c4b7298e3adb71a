"""The usual ways in which data are misread. Each is tried by a quick fit, and none is adopted."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from bpr_cli.core.checks.refits import quick_fit
from bpr_cli.core.findings import Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import energy

# One fit predicts clearly better than another if it leads by this many standard errors.
CLEAR_LEAD = 3.3
# Two fits are compared at these quantiles of the readings, or at every edge if there are fewer.
CUTS = np.array([0.1, 0.3, 0.5, 0.75])
# Another arrangement of a picture must leave under this share of its roughness. Noise alone comes
# within a few times 1/√pixels of 1, so small pictures need more.
SMOOTHER, LUCKY = 0.75, 4.0


class Misreading(NamedTuple):
    problem: Problem
    """The data as they would be if this is what happened. Dead readings are NaN."""
    cause: str
    fix: str
    may_pass: bool = False
    """Whether the other checks may miss it, so that it is tried even when they pass."""


def usual_misreadings(whole: Problem) -> Iterator[Misreading]:
    yield Misreading(
        whole.inverted(),
        "The bits look inverted, as from a comparator that is active low",
        "Flip them with --set invert=true, or with invert=True in Python.",
    )
    if whole.field == "real":
        twin = " Real patterns fix it up to its conjugate." * (not whole.operator.is_complex)
        yield Misreading(
            replace(whole, field="complex"),
            "The signal looks complex, and was taken for real",
            f'Say so with --set field=complex, or with field="complex" in Python.{twin}',
            may_pass=True,
        )
    if whole.detector.takes_threshold and np.ptp(whole.levels):
        yield Misreading(
            replace(whole, thresholds=(whole.levels / np.sqrt(whole.levels.mean())) ** 2),
            "The thresholds look like amplitudes, and were taken for intensities",
            "Square them, or for a camera's frames state camera.gamma.",
            may_pass=True,
        )


def likeliest(
    misreadings: Iterable[Misreading], whole: Problem, held: np.ndarray, seed: int
) -> Finding | None:
    """The one that predicts the held-out readings best, if clearly better than `whole` does."""
    own, best, most = None, None, CLEAR_LEAD
    for one in misreadings:
        own = mistakes(whole, held, seed) if own is None else own
        both = whole.live & one.problem.live
        wrong, given, tested = mistakes(one.problem, held, seed)[:, both], own[:, both], held[both]
        score = lead(wrong[:, tested], given[:, tested])
        # With no more unknowns it overfits no more, so the fitted readings are evidence too.
        if one.problem.field == whole.field and score > 1:
            score = max(score, lead(wrong, given) - 1)
        if score > most:
            new, old = (1 - each[:, tested].mean() for each in (wrong, given))
            shares = f"{new:.1%} of the held-out readings are predicted, against {old:.1%}"
            cause = f"{one.cause}: read that way, {shares}."
            best, most = Finding("misreading", cause, one.fix), score
    return best


def mistakes(whole: Problem, held: np.ndarray, seed: int) -> np.ndarray:
    """For a few cuts, the readings that a quick fit to those not held out puts on the wrong side.

    They do not depend on the readings' scale, so they compare two readings of the same data.
    """
    live, problem = whole.live, whole.rows(whole.live)
    x = quick_fit(Likelihood(problem, None), ~held[live], seed=seed).x
    expected = whole.detector.expected(whole.intensities(x), whole.levels)
    values, counts = whole.detector.tally(problem.readings)
    below = np.searchsorted(counts.cumsum(), counts.sum() * CUTS).clip(max=values.size - 2)
    if 0 < whole.detector.outcomes.size <= CUTS.size:
        values = whole.detector.outcomes
        below = np.arange(values.size - 1)
    cuts = (values[below] + values[below + 1])[:, None] / 2
    return ((expected > cuts) != (whole.readings > cuts)) & live


def lead(better: np.ndarray, worse: np.ndarray) -> float:
    """By how many standard errors the first `mistakes` are fewer: McNemar's test."""
    gained, lost = np.count_nonzero(worse & ~better), np.count_nonzero(better & ~worse)
    return (gained - lost) / sqrt(gained + lost + 1)


def is_clearly_smoother(other: np.ndarray, given: np.ndarray) -> bool:
    """For mistakes that only rearrange a picture, which no reading can show."""

    def roughness(picture: np.ndarray) -> float:
        steps = [np.diff(picture, axis=axis) for axis in range(picture.ndim)]
        return sum(energy(step) / step.size for step in steps if step.size)

    return roughness(other) < roughness(given) * min(SMOOTHER, 1 - LUCKY / given.size**0.5)


def order(x: np.ndarray, shape: tuple[int, ...], matters: bool) -> Finding | None:
    """For an image that was taken to be flattened by rows. It `matters` to a prior."""
    if not is_clearly_smoother(x.reshape(shape[::-1]), x.reshape(shape)):
        return None
    return Finding(
        "order",
        "The estimate is clearly smoother if the image was flattened by columns, as MATLAB's X(:) "
        "does, and it was read by rows.",
        "Say which it is with --set order=columns or order=rows, or with order= in Python.",
        "failed" if matters else "noted",
    )
