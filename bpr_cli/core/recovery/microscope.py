"""Recover a picture from a microscope's frames, and judge it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpr_cli.core.analysis import frame_trust
from bpr_cli.core.analysis.frame_trust import FrameScores
from bpr_cli.core.analysis.misreading import misreading_warning
from bpr_cli.core.analysis.stuck_frames import find_stuck, name_frames
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.inference.solver import Outcome
from bpr_cli.core.microscope.calibration import Calibration
from bpr_cli.core.microscope.explanation import HELD_SHARE, Explanation
from bpr_cli.core.microscope.stack import Stack, held_tiles, microscope_of
from bpr_cli.core.microscope.sweeps import Exposure
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.operators.optics import Optics
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.result import Result, result_of
from bpr_cli.core.recovery.solve import Recovery
from bpr_cli.core.vectors import in_field, varies, with_positive_mean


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


@dataclass(frozen=True, kw_only=True, repr=False)
class StackResult(Result):
    """Here x has a real, positive mean."""

    frames: FrameReport | None = None


class StackRecovery(Recovery):
    """For a `FourierPtychography` operator. The checks that form A or restart would not fit."""

    def recover(
        self, readings: np.ndarray, thresholds: np.ndarray | None, detector: Detector = COMPARATOR
    ) -> Result:
        """`thresholds` are the levels, whatever the detector."""
        given = self.levels(thresholds, detector)
        levels = np.broadcast_to(1.0 if given is None else given, readings.shape)
        readings = detector.inverted(readings) if self.settings.invert else readings
        whole = Problem(self._operator, readings, levels, self._field, self._shape, detector)
        operator, dead = microscope_of(whole), np.isnan(readings)
        stuck, notices = find_stuck(readings.reshape(operator.stack_shape), operator.optics)
        problem = whole.rows(~(dead | stuck.ravel()))
        if not (problem.readings.size and varies(problem.readings) and problem.levels.any()):
            result = super().recover(np.full(readings.shape, np.nan), thresholds, detector)
        else:
            with one_blas_thread(), np.errstate(all="ignore"):
                result = self._judged(problem, self._run(problem), stuck)
        scale = 1.0 if given is not None else float(np.linalg.norm(result.x)) or 1.0
        return replace(
            result,
            x=in_field(with_positive_mean(result.x), self._field) / scale,
            detector=detector.name,
            dead_readings=int(dead.sum()),
            set_aside=int(stuck.sum()),
            scale_known=given is not None,
            notices=(*notices, *result.notices),
        )

    def _explanation(self, problem: Problem, stack: Stack, spectrum: np.ndarray) -> Explanation:
        """For a solver that gives none: the stated instrument, and a second fit to test."""
        operator, frames = microscope_of(problem), len(stack)
        held = np.zeros(operator.stack_shape, bool)
        if self.settings.check:
            rng = np.random.default_rng([self.settings.seed, 2])
            held = held_tiles(stack.optics, held.shape, HELD_SHARE, rng)
            spectrum = operator.spectrum(self._run(problem.rows(~held[operator.live])).x)
            spectrum /= stack.unit
        plain = np.ones(frames, bool), np.ones(frames), np.zeros(frames)
        return Explanation(Calibration.none(stack.optics), *plain, held, spectrum)

    def _judged(self, problem: Problem, outcome: Outcome, stuck: np.ndarray) -> Result:
        result = result_of(outcome, StackResult)
        if outcome.status == "non_finite":
            return replace(result, trusted=False, warnings=("The solver broke down.",))
        stack = Stack.of(problem)
        spectrum = microscope_of(problem).spectrum(outcome.x) / stack.unit
        explanation = getattr(outcome.last, "explanation", None) or self._explanation(
            problem, stack, spectrum
        )
        optics = explanation.calibration.optics(stack.optics)
        scores = FrameScores.of(problem, stack, explanation, spectrum)
        coverage = stack.windows(optics).coverage(explanation.used & stack.varied)

        disagrees = stack.varied & ~Exposure(stack).agrees_with(optics)
        half_lit, odd = frame_trust.half_lit(optics, disagrees), scores.odd(optics) & ~disagrees
        marks = {
            "stuck": stuck.any(axis=(1, 2)) & ~stack.histograms.any(axis=1),
            "constant": ~stack.varied,
            "half lit": half_lit,
            "mislit": disagrees,
            "odd": odd,
        }
        states = np.select(list(marks.values()), list(marks), "used")
        warnings, notices = frame_trust.frame_findings(disagrees & ~half_lit, odd)
        if (left_out := half_lit & ~explanation.used).any():
            notices.append(
                f"Left out as half lit, with the LED at the pupil's edge: {name_frames(left_out)}."
            )
        found = [
            frame_trust.count_warning(problem, stack, int(np.count_nonzero(coverage))),
            frame_trust.contrast_warning(problem, stack, explanation.used & stack.varied),
            frame_trust.defocus_warning(stack.optics, optics),
        ]
        if self.settings.check:
            found += [misreading_warning(stack, explanation.held, optics) or scores.warning()]
            result = replace(
                result, holdout_accuracy=scores.accuracy, holdout_baseline=scores.baseline
            )
        warnings = [*filter(None, found), *warnings]
        per_frame = states, scores.correlations, explanation.gains, explanation.backgrounds
        return replace(
            result,
            consistency=scores.consistency,
            frames=FrameReport(optics, explanation.changes(stack.optics), coverage, *per_frame),
            trusted=False if warnings else self.settings.check or None,
            warnings=tuple(warnings),
            notices=tuple(notices),
        )
