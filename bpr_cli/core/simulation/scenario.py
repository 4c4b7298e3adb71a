"""One grid point of a sweep, and the problems drawn from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, isinf
from typing import Literal, get_args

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
from bpr_cli.core.simulation.levels import set_up
from bpr_cli.core.simulation.signals import Signal, Tiling
from bpr_cli.core.simulation.thresholds import Sensor, Threshold
from bpr_cli.core.vectors import energy

NO_DATA = np.empty(0)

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
    signal_data: np.ndarray | None = None
    detector: Detector = COMPARATOR
    camera: SimulatedCamera = field(default_factory=SimulatedCamera)

    @property
    def tiling(self) -> Tiling:
        return self.signal.tiling(_or_empty(self.signal_data))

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
        return self.signal.draw(self.rng("signal", trial), _or_empty(self.signal_data))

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
        noise_std = self._noise_std(clean)
        if not isinf(self.snr_db):
            noisy = noisy + noise_std * noise_rng.standard_normal(clean.size)

        def read(levels: np.ndarray) -> np.ndarray:
            return detector.draw(noisy, levels, np.random.default_rng(detector_seed))

        tiling = self.tiling
        is_chi_squared = self.sensing.is_chi_squared and tiling.field == "real"
        exact = IntensityModel(False, energy(x)) if is_chi_squared else None
        sensor = Sensor(operator, tiling.field, clean, read, exact)
        detector = self.detector  # as `read` finds it, while thresholds are being chosen
        are_alike = self.sensing.frames_are_alike
        detector, level = set_up(detector, self.threshold, sensor, level_rng, are_alike)
        levels = np.broadcast_to(level, clean.shape)
        problem = Problem(operator, read(levels), levels, tiling.field, tiling.block, detector)
        if camera.is_ideal:
            return Block(problem, x, noise_std)
        exposures = camera.exposures(frames)
        stored, described = camera.stored(problem, exposures), camera.described(exposures)
        return Block(read_back(stored, self.sensing, described), x, noise_std, stored, described)

    def _noise_std(self, clean: np.ndarray) -> float:
        """σ such that Σ|uᵢ|⁴ / (mσ²) is the input SNR."""
        peak = clean.max()
        if isinf(self.snr_db) or not peak:
            return 0.0
        return float(peak * np.sqrt(np.mean((clean / peak) ** 2)) * 10 ** (-self.snr_db / 20))


def _or_empty(data: np.ndarray | None) -> np.ndarray:
    return NO_DATA if data is None else data
