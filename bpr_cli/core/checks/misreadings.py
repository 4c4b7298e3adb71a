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
    tried = [(mistakes(one.problem, held, seed), one) for one in misreadings]
    if not tried:
        return None
    wrong, best = min(tried, key=lambda trial: trial[0].sum())
    own = mistakes(whole, held, seed)
    # Few held-out readings cannot give a clear lead, but can leave a small share of the mistakes.
    if lead(wrong, own) < CLEAR_LEAD - (3 * wrong.sum() < own.sum()):
        return None
    return Finding(
        "misreading",
        f"{best.cause}: read that way, {1 - wrong.mean():.1%} of the held-out readings are "
        f"predicted, against {1 - own.mean():.1%}.",
        best.fix,
    )
