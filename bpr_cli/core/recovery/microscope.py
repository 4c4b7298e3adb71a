"""Recover a picture from a microscope's frames, and judge it."""

from dataclasses import dataclass, replace

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.findings import said
from bpr_cli.core.inference.solver import Outcome
from bpr_cli.core.instruments.fpm.explanation import HELD_SHARE
from bpr_cli.core.instruments.fpm.stack import held_tiles, microscope_of
from bpr_cli.core.instruments.fpm.stuck_frames import find_stuck
from bpr_cli.core.instruments.fpm.verdict import FrameReport, examine
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.result import Result, result_of
from bpr_cli.core.recovery.solve import Recovery
from bpr_cli.core.vectors import in_field, varies, with_positive_mean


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

    def _judged(self, problem: Problem, outcome: Outcome, stuck: np.ndarray) -> Result:
        result = result_of(outcome, StackResult)
        if outcome.status == "non_finite":
            return replace(result, trusted=False, warnings=("The solver broke down.",))
        operator, held = microscope_of(problem), None
        if self.settings.check:
            rng = np.random.default_rng([self.settings.seed, 2])
            held = held_tiles(operator.optics, operator.stack_shape, HELD_SHARE, rng)[operator.live]
        found = examine(problem, outcome, held, lambda keep: self._run(problem.rows(keep)).x, stuck)
        warnings = said(found.findings, "failed")
        return replace(
            result,
            **found.facts,
            trusted=False if warnings else self.settings.check or None,
            warnings=warnings,
            notices=said(found.findings, "noted"),
        )
