"""The readings of a microscope as frames, and what each frame alone says of its brightness."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, sqrt

import numpy as np
from scipy.special import ndtri

from bpr_cli.core.camera import Response
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.instruments.fpm.calibration import STATED_CAMERA, CameraCorrection
from bpr_cli.core.instruments.fpm.likelihood import Bins, Counts
from bpr_cli.core.instruments.fpm.operator import FourierPtychography
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.problem import Problem

HELD_SHARE = 0.1
# Neighbouring pixels share their errors, so readings are held out in tiles, this many times as
# wide as the finest period of a field. Only other frames can then predict a tile.
TILE_PERIODS = 2
# A level this far from the median one, such as 0, tells nothing of an intensity's size.
LEVEL_RANGE = 1e12
# The spread of amplitude that is supposed within a frame, over its median: a bright-field frame
# has some contrast, and a dark-field frame is speckle.
BRIGHT_SPREAD, DARK_SPREAD = 0.175, 0.5
# An unquantised reading is a bin of this width, over its frame's typical amplitude.
FINE_BIN = 0.01
# Within this share of the NA from the pupil's edge, an LED may be only partly inside.
NEAR_EDGE = 0.15
# Against the bright-field frames: a frame above the first share may have direct light in it, and
# one above the second has all of it.
SOME_LIGHT, FULL_LIGHT = 0.05, 0.6


def microscope_of(problem: Problem) -> FourierPtychography:
    assert isinstance(problem.operator, FourierPtychography)
    return problem.operator


@dataclass(frozen=True, eq=False)
class Stack:
    """Arrays have a first axis over the frames."""

    operator: FourierPtychography
    """Its `live` marks the readings that count."""
    detector: Detector
    response: Response
    readings: np.ndarray
    levels: np.ndarray
    edges: np.ndarray | None
    medians: np.ndarray
    """The intensity of each frame's median reading, with the camera as stated."""
    beyond: np.ndarray
    """The factor from that to its median intensity, where the reading is a bin with one edge."""
    noise: float = 0.0
    camera: CameraCorrection = STATED_CAMERA
    _frames: dict[int, Bins | Counts] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, problem: Problem, noise: float = 0.0) -> "Stack":
        given = problem.levels
        level = float(np.median(given[given > 0])) if given.any() else 1.0
        problem = problem.rows((given > level / LEVEL_RANGE) & (given < level * LEVEL_RANGE))
        operator = microscope_of(problem)
        readings = np.full(operator.live.shape, problem.readings[:1].sum())
        levels = np.zeros(operator.live.shape)
        readings[operator.live], levels[operator.live] = problem.readings, problem.levels
        largest = levels.max(axis=(1, 2), keepdims=True)
        largest[largest == 0] = level
        np.copyto(levels, largest, where=levels == 0)
        levels = np.broadcast_to(largest, levels.shape) if (levels == largest).all() else levels
        parts = problem.detector, problem.response, readings, levels, problem.frame_edges
        return cls(operator, *parts, np.zeros(len(levels)), np.ones(len(levels)), noise).measured()

    def measured(self) -> "Stack":
        """With the `medians` of its own readings."""
        medians, beyond = np.array([self._median(k) for k in range(len(self))]).T
        return replace(self, medians=medians, beyond=beyond)

    def part(self, rows: slice, columns: slice) -> "Stack":
        readings, levels = self.readings[:, rows, columns], self.levels[:, rows, columns]
        operator = self.operator.part(rows, columns)
        return replace(self, operator=operator, readings=readings, levels=levels)

    def with_camera(self, camera: CameraCorrection) -> "Stack":
        return self if camera == self.camera else replace(self, camera=camera)

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def optics(self) -> Optics:
        return self.operator.optics

    @property
    def live(self) -> np.ndarray:
        return self.operator.live

    @cached_property
    def varied(self) -> np.ndarray:
        """Which frames hold more than one kind of reading. The others show no picture."""
        low = self.readings.min(axis=(1, 2), where=self.live, initial=np.inf)
        return self.readings.max(axis=(1, 2), where=self.live, initial=-np.inf) > low

    @cached_property
    def exposures(self) -> np.ndarray:
        return np.broadcast_to(self.response.exposure, len(self))

    def _corrected(self, k: int, intensity: np.ndarray) -> np.ndarray:
        return self.camera.corrected(intensity, self.exposures[k], self.optics.is_dark[k])

    @cached_property
    def _brightness(self) -> np.ndarray:
        return (
            self.camera.corrected(self.medians, self.exposures, self.optics.is_dark) * self.beyond
        )

    @cached_property
    def unit(self) -> float:
        """The amplitude of a bright-field frame. Single precision holds any user's in this unit."""
        count = max(int((~self.optics.is_dark).sum()), 1)
        return sqrt(np.median(np.sort(self._brightness)[-count:])) or 1.0

    @cached_property
    def typical(self) -> np.ndarray:
        """Each frame's typical amplitude."""
        return (np.sqrt(self._brightness) / self.unit).clip(LEVEL_RANGE**-0.5)

    @property
    def lit(self) -> tuple[np.ndarray, np.ndarray]:
        """Which frames may have some direct light, and which have all of it."""
        return self.typical**2 > SOME_LIGHT, self.typical**2 > FULL_LIGHT

    def agrees_with(self, optics: Optics) -> np.ndarray:
        """Which frames are bright or dark as these optics say, and not half lit at the edge."""
        some, full = self.lit
        bright, dark = np.where(optics.edge_distance < NEAR_EDGE, [full, ~some], [some, ~full])
        return np.where(optics.is_dark, dark, bright)

    @property
    def has_bins(self) -> bool:
        """Whether each reading puts its intensity between two values, but for Gaussian noise."""
        return self.detector.takes_noise

    @property
    def chance(self) -> float:
        """The probability of a reading that has nothing to do with the object."""
        return 1 / (self.detector.outcomes.size or 3 / FINE_BIN)

    def _bounds(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        readings, level, detector = self.readings[k], self.levels[k], self.detector
        if self.edges is not None:
            edges = np.concatenate([[-np.inf], self.edges[k], [np.inf]])
            numbers = detector.outcome_numbers(readings)
            return edges.take(numbers) * level, edges[1:].take(numbers) * level
        if "bounds" in detector.offers:
            return detector.bounds(readings, level)  # type: ignore[attr-defined]
        size, half = np.sqrt(readings.clip(0) * level), FINE_BIN * sqrt(self.medians[k]) / 2
        is_saturated = readings >= detector.expected(np.array([np.inf]), 1.0)
        return (size - half).clip(0) ** 2, np.where(is_saturated, np.inf, (size + half) ** 2)

    def _median(self, k: int) -> tuple[float, float]:
        if not (live := self.live[k]).any():
            return 0.0, 1.0
        if not self.has_bins:  # the intensity that gives the mean reading
            ratios = np.geomspace(1e-6, 1e6, 200)
            means, first = np.unique(self.detector.expected(ratios, 1.0), return_index=True)
            ratio = np.interp(self.readings[k][live].mean(), means, ratios[first])
            return float(ratio * np.median(self.levels[k])), 1.0
        low, high = (bound[live] for bound in self._bounds(k))
        is_top, is_bottom = np.isinf(high), np.isinf(low)
        middles = np.where(is_top, low, np.where(is_bottom, high, (low + high) / 2))
        above, below = ndtri(np.clip([is_top.mean(), is_bottom.mean()], 0.5, 1 - 0.5 / low.size))
        spread = DARK_SPREAD if self.optics.is_dark[k] else BRIGHT_SPREAD
        median = np.median(middles)
        return median if median > 0 else middles.mean(), np.exp(2 * spread * (above - below))

    def frame(self, k: int) -> Bins | Counts:
        """The likelihood of frame k, for amplitudes in the `unit`."""
        if k not in self._frames:
            if self.has_bins:
                bounds = (np.sqrt(self._corrected(k, b)) / self.unit for b in self._bounds(k))
                self._frames[k] = Bins.between(*bounds)
            else:
                gain = self.unit**2 / self._corrected(k, self.levels[k])
                self._frames[k] = Counts.of(self.detector, self.readings[k], gain)
        return self._frames[k]

    def expected(self, k: int, amplitudes: np.ndarray) -> np.ndarray:
        """The mean readings of frame k, at amplitudes in the `unit`."""
        intensity = (amplitudes.astype(float) * self.unit) ** 2
        stated = self.camera.stated(intensity, self.exposures[k], self.optics.is_dark[k])
        if self.edges is None:
            return self.detector.expected(stated, self.levels[k])
        return self.detector.outcomes[np.searchsorted(self.edges[k], stated / self.levels[k])]

    def is_periodic(self) -> bool:
        """Whether the frames run on from each edge to the opposite one, as simulated ones may.

        Their first line is then as like the last as it is like the second, and less like a line
        that lies a period of the field further off.
        """
        period = min(ceil(self.optics.period), *self.live.shape[1:])
        lines = []
        for line in (0, 1, -1, -period):
            values = np.hstack([self.readings[:, line], self.readings[:, :, line]])
            values = np.where(values > values.mean(axis=1, keepdims=True), 1.0, -1.0)
            lines.append(values - values.mean(axis=1, keepdims=True))
        near, across, far = (float(np.mean(lines[0] * other)) for other in lines[1:])
        return across - far > max((near - far) / 2, 4 / sqrt(lines[0].size))


def held_tiles(
    optics: Optics, shape: tuple[int, ...], share: float, rng: np.random.Generator
) -> np.ndarray:
    """A mask of a stack's shape that is true on this share of each frame, in scattered tiles."""
    frames, rows, columns = shape
    side = ceil(TILE_PERIODS * optics.period)
    side = max(min(side, rows // 4, columns // 4), 1)
    down, across = ceil(rows / side), ceil(columns / side)
    held = np.tile(np.arange(down * across) < share * down * across, (frames, 1))
    tiles = rng.permuted(held, axis=1).reshape(frames, down, across)
    return tiles.repeat(side, axis=1).repeat(side, axis=2)[:, :rows, :columns]
