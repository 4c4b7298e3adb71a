"""The checks on a microscope's picture, in their order, and what they find of each frame."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.solver import Outcome
from bpr_cli.core.instruments.fpm import checks
from bpr_cli.core.instruments.fpm.calibration import Calibration, CameraCorrection
from bpr_cli.core.instruments.fpm.checks import FrameScores
from bpr_cli.core.instruments.fpm.explanation import Explanation
from bpr_cli.core.instruments.fpm.misreading import misreading
from bpr_cli.core.instruments.fpm.operator import Windows
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import NEAR_EDGE, Stack, microscope_of
from bpr_cli.core.instruments.fpm.stuck_frames import name_frames
from bpr_cli.core.problem import Problem

GAMMAS = 0.35, 2.9  # beyond these, a learnt gamma stands in for something else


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
    calibration: Calibration
    """For `FourierPtychography.calibrated`, to solve another part of the field with."""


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
    explanation = getattr(outcome.last, "explanation", None) or _explanation(
        problem, outcome.x, held, refit
    )
    stack, calibration, used = explanation.stack, explanation.calibration, explanation.used
    optics, scores = calibration.optics(stack.optics), FrameScores.of(explanation)
    windows = Windows(optics, stack.operator.frame_shape, stack.operator.object_shape)
    coverage = windows.coverage(used & stack.varied)

    disagrees = stack.varied & ~stack.agrees_with(optics)
    half_lit, odd = disagrees & (optics.edge_distance < NEAR_EDGE), scores.odd(optics) & ~disagrees
    marks = {
        "stuck": stuck.any(axis=(1, 2)) & ~stack.live.any(axis=(1, 2)),
        "constant": ~stack.varied,
        "half lit": half_lit,
        "mislit": disagrees,
        "odd": odd,
    }
    states = np.select(list(marks.values()), list(marks), "used")
    per_frame = states, scores.correlations, explanation.gains, explanation.backgrounds
    report = FrameReport(optics, explanation.changes(), coverage, *per_frame, calibration)
    found = Examination(facts={"consistency": scores.consistency, "frames": report})
    found.add(
        checks.count_finding(problem, stack, int(np.count_nonzero(coverage))),
        checks.contrast_finding(stack, used & stack.varied),
        _half_turn(stack.optics, optics),
        *_camera_findings(calibration.camera),
    )
    if held is not None:
        found.add(misreading(stack, explanation.held, calibration) or scores.finding())
        found.facts |= {"holdout_accuracy": scores.accuracy, "holdout_baseline": scores.baseline}
    found.add(checks.frame_finding(disagrees & ~half_lit, odd))
    if (left_out := half_lit & ~used).any():
        cause = f"Left out as half lit, with the LED at the pupil's edge: {name_frames(left_out)}."
        found.add(Finding("frames", cause, outcome="noted"))
    return found


def _half_turn(stated: Optics, refined: Optics) -> Finding | None:
    """A half turn of the LEDs negates the defocus and the phase, and changes nothing else."""
    if abs(stated.defocus) < stated.depth_of_field / 4:
        return Finding(
            "orientation",
            "The LEDs' order is assumed not to be turned by 180 degrees, which would negate the "
            "phase and fit as well.",
            "A stated sensing.defocus would tell.",
            "noted",
        )
    if abs(stated.defocus + refined.defocus) > abs(stated.defocus) / 3:
        return None
    return Finding(
        "orientation",
        f"The frames fit a defocus of {refined.defocus:.3g} m, where {stated.defocus:.3g} m is "
        "stated. Either its sign is wrong, or the LEDs' order is turned by 180 degrees and the "
        "phase comes out negated.",
        "Correct one of the two.",
    )


def _camera_findings(camera: CameraCorrection) -> Iterator[Finding]:
    if not GAMMAS[0] < camera.gamma < GAMMAS[1]:
        yield Finding(
            "camera",
            f"The frames' levels fit only with a gamma of {camera.gamma:.2f}, which no camera has.",
            "State camera.exposure if the frames were exposed unevenly, and camera.black.",
        )
    elif camera.gamma != 1:
        like = ", as amplitudes would" if abs(camera.gamma - 2) < 0.4 else ""
        cause = (
            f"The stored values and thresholds fit best with a gamma of {camera.gamma:.2f}{like}, "
            "so they were raised to that power."
        )
        yield Finding("camera", cause, "State camera.gamma if you know it.", "noted")
    if camera.black:
        cause = (
            f"The frames fit best with a black level of {camera.black:.3g}, which was taken off."
        )
        yield Finding("camera", cause, "State camera.black if you know it.", "noted")
    if camera.exposure != 1:
        cause = (
            f"The dark-field frames look exposed about {camera.exposure:.0f} times as long as the "
            "bright-field ones, which leaves the picture's contrast in doubt."
        )
        yield Finding("camera", cause, "State each frame's exposure time in camera.exposure.")


def _explanation(
    problem: Problem,
    x: np.ndarray,
    held: np.ndarray | None,
    refit: Callable[[np.ndarray], np.ndarray],
) -> Explanation:
    """For a solver that gives none: the stated instrument, and a second fit to test."""
    operator, stack = microscope_of(problem), Stack.of(problem)
    tested = np.zeros(operator.stack_shape, bool)
    spectrum = training = operator.spectrum(x) / stack.unit
    if held is not None:
        tested[operator.live] = held
        training = operator.spectrum(refit(~held)) / stack.unit
    windows = Windows(operator.optics, operator.frame_shape, operator.object_shape)
    plain = np.ones(len(stack), bool), np.ones(len(stack)), np.zeros(len(stack))
    return Explanation(stack, Calibration(), windows, spectrum, tested, training, *plain)
