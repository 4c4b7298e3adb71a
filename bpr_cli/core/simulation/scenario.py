"""One grid point of a sweep, and the problems drawn from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, isinf
from typing import Any, Literal, get_args

import numpy as np

from bpr_cli.core.analysis import bound
from bpr_cli.core.camera import Camera
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.errors import OptionError
from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.problem import Problem
from bpr_cli.core.simulation.camera import SimulatedCamera, read_back
from bpr_cli.core.simulation.signals import Signal, Tiling
from bpr_cli.core.simulation.thresholds import Sensor, Threshold
from bpr_cli.core.vectors import Values, energy

Role = Literal["signal", "sensing", "threshold", "noise", "solver", "detector"]
_STREAMS = {role: number for number, role in enumerate(get_args(Role))}


@dataclass(frozen=True)
class Block:
    """A problem, with what its solver must not see."""

    problem: Problem
    truth: np.ndarray
    noise_std: float
    stored: Problem | None = None
    """The same as a camera stored it, if there is one."""
    camera: Camera | None = None

    @cached_property
    def least_error(self) -> float | None:
        return bound.least_error(self.problem, self.truth, self.noise_std)


@dataclass(frozen=True, eq=False)
class Scenario:
    seed: int
    signal: Signal
    sensing: Instrument
    threshold: Threshold
    snr_db: float = inf
    signal_data: Any = None
    """The array from the signal's file, if it has one."""
    detector: Detector = COMPARATOR
    camera: SimulatedCamera = field(default_factory=SimulatedCamera)

    @property
    def tiling(self) -> Tiling:
        return self.signal.tiling(self.signal_data)

    @property
    def layout(self) -> Layout:
        tiling = self.tiling
        if not self.sensing.takes_patches and (len(tiling.whole) != 2 or tiling.count > 1):
            reason = "it looks at a whole image. Use signal: {kind: image, patch: none}."
            raise OptionError("kind", reason)
        return self.sensing.layout(tiling.block, tiling.field)

    def rng(self, role: Role, trial: int, repeat: int = 0) -> np.random.Generator:
        """A stream that no other setting touches, so that grid points share their draws."""
        key = (_STREAMS[role], trial, repeat)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def truth(self, trial: int) -> np.ndarray:
        return self.signal.draw(self.rng("signal", trial), self.signal_data)

    def operator(self, trial: int) -> Operator:
        return self.sensing.operator(self.tiling.block, self.rng("sensing", trial))

    def blocks(self, trial: int, repeat: int, operator: Operator | None = None) -> Iterator[Block]:
        """The problems of one trial and noise draw: one, or one for each patch of an image.

        The trial's operator may be at hand already.
        """
        tiling, operator = self.tiling, operator or self.operator(trial)
        noise_rng, level_rng = self.rng("noise", trial, repeat), self.rng("threshold", trial)
        seeds = self.rng("detector", trial, repeat).integers(2**63, size=tiling.count)
        for x, seed in zip(tiling.split(self.truth(trial)), seeds, strict=True):
            yield self._block(operator, x, noise_rng, level_rng, seed)

    def _block(
        self,
        operator: Operator,
        x: np.ndarray,
        noise_rng: np.random.Generator,
        level_rng: np.random.Generator,
        detector_seed: int,
    ) -> Block:
        clean = noisy = self.sensing.light(operator, x)
        frames, camera = clean.reshape(operator.readings_shape), self.camera
        if not camera.is_ideal:
            noisy = camera.counted(frames, noise_rng).ravel()
        noise_std = 0.0
        if not isinf(self.snr_db):
            if peak := clean.max():  # σ such that Σ|uᵢ|⁴ / (mσ²) is the input SNR
                rms = peak * np.sqrt(np.mean((clean / peak) ** 2))
                noise_std = float(rms * 10 ** (-self.snr_db / 20))
            noisy = noisy + noise_std * noise_rng.standard_normal(clean.size)

        def read(levels: np.ndarray) -> np.ndarray:
            return detector.draw(noisy, levels, np.random.default_rng(detector_seed))

        tiling = self.tiling
        is_chi_squared = self.sensing.is_chi_squared and tiling.field == "real"
        exact = IntensityModel(False, energy(x)) if is_chi_squared else None
        sensor = Sensor(operator, tiling.field, clean, read, exact)
        detector = self.detector  # as `read` finds it, while thresholds are being chosen
        detector, level = self._set_up(sensor, level_rng)
        levels = np.broadcast_to(level, clean.shape)
        problem = Problem(operator, read(levels), levels, tiling.field, tiling.block, detector)
        if camera.is_ideal:
            return Block(problem, x, noise_std)
        stored, described = camera.record(problem, frames)
        return Block(read_back(stored, self.sensing, described), x, noise_std, stored, described)

    def _set_up(self, sensor: Sensor, rng: np.random.Generator) -> tuple[Detector, Values]:
        """The detector with its open settings tuned, and its levels.

        Frames that are not alike span decades of intensity. Each has its own threshold, or its own
        exposure if the detector's settings are left open.
        """
        if self.sensing.frames_are_alike:
            tuned = sensor.tune(self.detector)
            level = tuned.given_level
            return tuned, self.threshold.levels(sensor, rng) if level is None else level
        stack = sensor.clean.reshape(sensor.operator.readings_shape[0], -1)
        means = np.maximum(stack.mean(axis=1, keepdims=True), 1e-30 * stack.max())
        tuned = replace(sensor, clean=(stack / means).ravel()).tune(self.detector)
        if tuned.given_level is None:
            levels = [self.threshold.levels(replace(sensor, clean=frame), rng) for frame in stack]
            return tuned, np.broadcast_to(np.vstack(levels), stack.shape).ravel()
        exposures = 1.0 if tuned is self.detector else means.repeat(stack.shape[1])
        return tuned, tuned.given_level * exposures
