"""The usual ways in which data are misread. Each is tried by a quick fit, and none is adopted."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bpr_cli.core.checks.holdout import CLEAR_LEAD, lead, mistakes
from bpr_cli.core.findings import Finding
from bpr_cli.core.problem import Problem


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
        both = ~np.isnan(whole.readings + one.problem.readings)
        wrong, given = mistakes(one.problem, held, seed)[:, both], own[:, both]
        tested = held[both]
        score = lead(wrong[:, tested], given[:, tested])
        # With no more unknowns it overfits no more, so the fitted readings are evidence too.
        if one.problem.field == whole.field and score > 1:
            score = max(score, lead(wrong, given) - 1)
        if score > most:
            best, most, shares = one, score, [1 - each[:, tested].mean() for each in (wrong, given)]
    if best is None:
        return None
    return Finding(
        "misreading",
        f"{best.cause}: read that way, {shares[0]:.1%} of the held-out readings are "
        f"predicted, against {shares[1]:.1%}.",
        best.fix,
    )
