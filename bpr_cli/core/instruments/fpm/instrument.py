"""The microscope as an `Instrument`."""

from collections.abc import Callable
from math import isqrt
from typing import Any, Literal

import numpy as np

from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.faults import Stuck
from bpr_cli.core.errors import OptionError
from bpr_cli.core.findings import Examination
from bpr_cli.core.instruments.base import Instrument, Sheet
from bpr_cli.core.instruments.fpm.description import Microscope
from bpr_cli.core.instruments.fpm.explanation import HELD_SHARE
from bpr_cli.core.instruments.fpm.operator import FourierPtychography
from bpr_cli.core.instruments.fpm.parallax import CLEAR, find_focus
from bpr_cli.core.instruments.fpm.photograph import detail_db, photograph, surround
from bpr_cli.core.instruments.fpm.shading import shading_of
from bpr_cli.core.instruments.fpm.stack import held_tiles, microscope_of
from bpr_cli.core.instruments.fpm.stuck_frames import find_stuck
from bpr_cli.core.instruments.fpm.summary import sheet_of
from bpr_cli.core.instruments.fpm.verdict import examine
from bpr_cli.core.numerics.mosaic import Region, even_side
from bpr_cli.core.operators.base import Operator, Shape
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import SignalField, with_positive_mean

# Smaller tiles spend more of their time on overlaps and margins, and larger ones more memory.
TILE_SIDE, TILE_READINGS = 192, 2**24


class FourierPtychographicMicroscope(Microscope, Instrument):
    """A Fourier ptychographic microscope: a frame for each LED, and an image for a signal."""

    name = "fourier-ptychography"
    inert = ("simulation",)
    takes_patches = False
    frames_are_alike = False
    holdout = HELD_SHARE

    simulation: Literal["periodic", "photographed"] = "periodic"
    """photographed lights a slide that goes on beyond the field, with a spherical wave from each
    LED. periodic is the operator itself. `bpr solve` has no use for it."""

    @property
    def files(self) -> dict[str, str]:
        named = {
            "illumination": self.illumination,
            "leds.positions": self.leds and self.leds.positions,
        }
        return {key: path for key, path in named.items() if isinstance(path, str)}

    def operator(self, shape: Shape, rng: np.random.Generator) -> FourierPtychography:
        (rows, columns), least = shape, self.optics(self.data).least_upsampling
        choices = range(least, 2 * least + 1) if self.upsampling == "auto" else [self.upsampling]
        for factor in choices:
            if rows % factor == columns % factor == 0:
                fixed = self.model_copy(update={"upsampling": factor})
                return fixed.for_frames((rows // factor, columns // factor))
        reason = f"{choices[0]} does not divide the sides of the {rows} × {columns} image."
        raise OptionError("upsampling", f"{reason} Change it, or the signal's size.")

    def light(self, operator: Operator, x: np.ndarray) -> np.ndarray:
        assert isinstance(operator, FourierPtychography)
        if self.simulation == "periodic":
            return super().light(operator, x)
        margin, zoom = surround(operator.optics), operator.upsampling
        slide = np.pad(x.reshape(operator.signal_shape), margin * zoom, "symmetric")
        return photograph(slide, operator.optics, zoom, margin).ravel()

    def scores(
        self, operator: Operator, estimate: np.ndarray, truth: np.ndarray
    ) -> dict[str, float]:
        assert isinstance(operator, FourierPtychography)
        return {"detail_db": detail_db(estimate, truth, operator.optics, operator.upsampling)}

    def stored(self, operator: Operator) -> dict[str, Any]:
        assert isinstance(operator, FourierPtychography)
        stated = self.model_dump(include={"wavelength", "na", "pixel", "defocus"})
        optics, stated["upsampling"] = operator.optics, operator.upsampling
        if self.simulation == "periodic" or optics.height is None:
            return stated | {"illumination": optics.sines}
        return stated | {
            "leds.positions": optics.slopes * optics.height,
            "leds.height": optics.height,
        }

    @classmethod
    def stored_prefix(cls) -> str:
        return "ptychography"

    @property
    def frame_count(self) -> int:
        return len(self.optics(self.data).sines)

    def for_frames(self, frame_shape: Shape) -> FourierPtychography:
        return self.operator_for((frame_shape[0], frame_shape[1]), self.data)

    def for_region(self, frame_shape: Shape, region: Region, calibration: Any = None) -> Operator:
        frame = frame_shape[0], frame_shape[1]
        return self.operator_for(frame, self.data, region).calibrated(calibration)

    def tile_side(self, frame_shape: Shape) -> int:
        side = min(TILE_SIDE, isqrt(TILE_READINGS // self.frame_count))
        return even_side(max(frame_shape), side)

    def structure(self, operator: Operator, readings: np.ndarray) -> float:
        assert isinstance(operator, FourierPtychography)
        frames = readings.reshape(operator.stack_shape)
        clarity = max(find_focus(frames, operator.optics).confidence, 0.0) / CLEAR
        # One edge between two even regions has a clear parallax, and calibrates the camera wrongly.
        bright = frames[~operator.optics.is_dark]
        is_above = bright > np.ma.masked_invalid(bright).mean(axis=(1, 2), keepdims=True).filled(0)
        edges = (np.diff(is_above, axis=1).mean() + np.diff(is_above, axis=2).mean()) / 2
        return min(clarity, 1 + (clarity - 1) * float(np.sqrt(edges)))

    def shading(self, operator: Operator, intensities: np.ndarray) -> dict[int, np.ndarray]:
        assert isinstance(operator, FourierPtychography)
        return shading_of(intensities, operator.optics)

    def calibration(self, result: Any) -> Any:
        return result.frames and result.frames.calibration

    def stuck(self, whole: Problem, fit: Callable[[np.ndarray], np.ndarray]) -> Stuck:
        """Neighbours tell, since a second fit would double the time."""
        operator = microscope_of(whole)
        rows, notices = find_stuck(whole.readings.reshape(operator.stack_shape), operator.optics)
        return Stuck(rows.ravel(), notices)

    def held_out(self, whole: Problem, share: float, rng: np.random.Generator) -> np.ndarray:
        operator = microscope_of(whole)
        return held_tiles(operator.optics, operator.stack_shape, share, rng).ravel()

    def examine(self, attempt: Attempt) -> Examination:
        stuck = attempt.stuck.reshape(microscope_of(attempt.problem).stack_shape)
        return examine(attempt.problem, attempt.outcome, attempt.held, attempt.refit, stuck)

    def fix_phase(self, x: np.ndarray) -> np.ndarray:
        return with_positive_mean(x)

    def convention(self, field: SignalField) -> str:
        return "the global phase is chosen so that the mean is real and positive"

    def sheet(self, operator: Operator, readings: np.ndarray, result: Any, noun: str) -> Sheet:
        assert isinstance(operator, FourierPtychography)
        return sheet_of(operator, readings, result.x, result.frames, noun)
