"""The checks on a microscope's picture, in their order, and what they find of each frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.solver import Outcome
from bpr_cli.core.instruments.fpm import checks
from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.checks import FrameScores
from bpr_cli.core.instruments.fpm.explanation import Explanation
from bpr_cli.core.instruments.fpm.misreading import misreading_warning
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import Stack, microscope_of
from bpr_cli.core.instruments.fpm.stuck_frames import name_frames
from bpr_cli.core.instruments.fpm.sweeps import Exposure
from bpr_cli.core.problem import Problem


@dataclass(frozen=True, eq=False)
class FrameReport:
    """What was found of the instrument and of each frame."""

    optics: Optics
    changes: dict[str, Any]
    coverage: np.ndarray
    """How many of the frames in use see each frequency."""
    states: np.ndarray
    """A word for each frame: used, odd, stuck, constant, half lit or mislit."""
    correlations: np.ndarray
    gains: np.ndarray
    backgrounds: np.ndarray


def examine(
    problem: Problem,
    outcome: Outcome,
    held: np.ndarray | None,
    refit: Callable[[np.ndarray], np.ndarray],
    stuck: np.ndarray,
) -> Examination:
    """`held` marks the rows to hold out, and is None if the checks that refit are not wanted.

    `refit(keep)` is the estimate from the rows that a mask keeps. `stuck` has the stack's shape.
    """
    stack = Stack.of(problem)
    spectrum = microscope_of(problem).spectrum(outcome.x) / stack.unit
    explanation = getattr(outcome.last, "explanation", None) or _explanation(
        problem, stack, spectrum, held, refit
    )
    optics = explanation.calibration.optics(stack.optics)
    scores = FrameScores.of(problem, stack, explanation, spectrum)
    coverage = stack.windows(optics).coverage(explanation.used & stack.varied)

    disagrees = stack.varied & ~Exposure(stack).agrees_with(optics)
    half_lit, odd = checks.half_lit(optics, disagrees), scores.odd(optics) & ~disagrees
    marks = {
        "stuck": stuck.any(axis=(1, 2)) & ~stack.histograms.any(axis=1),
        "constant": ~stack.varied,
        "half lit": half_lit,
        "mislit": disagrees,
        "odd": odd,
    }
    states = np.select(list(marks.values()), list(marks), "used")
    warnings, notices = checks.frame_findings(disagrees & ~half_lit, odd)
    if (left_out := half_lit & ~explanation.used).any():
        notices.append(
            f"Left out as half lit, with the LED at the pupil's edge: {name_frames(left_out)}."
        )
    found = [
        checks.count_warning(problem, stack, int(np.count_nonzero(coverage))),
        checks.contrast_warning(problem, stack, explanation.used & stack.varied),
        checks.defocus_warning(stack.optics, optics),
    ]
    per_frame = states, scores.correlations, explanation.gains, explanation.backgrounds
    facts: dict[str, Any] = {
        "consistency": scores.consistency,
        "frames": FrameReport(optics, explanation.changes(stack.optics), coverage, *per_frame),
    }
    if held is not None:
        found += [misreading_warning(stack, explanation.held, optics) or scores.warning()]
        facts |= {"holdout_accuracy": scores.accuracy, "holdout_baseline": scores.baseline}
    findings = [Finding("frames", text) for text in [*filter(None, found), *warnings]]
    findings += [Finding("frames", text, outcome="noted") for text in notices]
    return Examination(findings, facts)


def _explanation(
    problem: Problem,
    stack: Stack,
    spectrum: np.ndarray,
    held: np.ndarray | None,
    refit: Callable[[np.ndarray], np.ndarray],
) -> Explanation:
    """For a solver that gives none: the stated instrument, and a second fit to test."""
    operator, frames = microscope_of(problem), len(stack)
    tested = np.zeros(operator.stack_shape, bool)
    if held is not None:
        tested[operator.live] = held
        spectrum = operator.spectrum(refit(~held)) / stack.unit
    plain = np.ones(frames, bool), np.ones(frames), np.zeros(frames)
    return Explanation(Calibration.none(stack.optics), *plain, tested, spectrum)
