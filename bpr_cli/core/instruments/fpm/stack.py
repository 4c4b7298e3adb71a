"""The readings of a microscope as frames, with some of them held out."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, sqrt

import numpy as np

from bpr_cli.core.instruments.fpm.loss_tables import Law
from bpr_cli.core.instruments.fpm.operator import FourierPtychography, Shape, Windows
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import in_field, with_positive_mean

# Neighbouring pixels share their errors, so readings are held out in tiles, this many times as
# wide as the finest period of a field. Only other frames can then predict a tile.
TILE_PERIODS = 2
# A level this far from the median one, such as 0, tells nothing of an intensity's size.
LEVEL_RANGE = 1e12


def microscope_of(problem: Problem) -> FourierPtychography:
    assert isinstance(problem.operator, FourierPtychography)
    return problem.operator


def picture(problem: Problem, spectrum: np.ndarray) -> np.ndarray:
    """The signal of a spectrum, with a positive mean, in the problem's field."""
    return in_field(with_positive_mean(microscope_of(problem).image(spectrum)), problem.field)


@dataclass(frozen=True, eq=False)
class Stack:
    """Arrays have a first axis over the frames."""

    optics: Optics
    object_shape: Shape
    law: Law
    codes: np.ndarray
    scales: np.ndarray
    """What turns an intensity into the law's ratio: per reading, or of shape (frames, 1, 1)."""
    unit: float
    """Of amplitude. Spectra are in this unit, so that single precision holds any user's."""

    @classmethod
    def of(cls, problem: Problem) -> "Stack":
        operator, readings, levels = microscope_of(problem), problem.readings, problem.levels
        live = operator.live
        law = Law(problem.detector, readings)
        codes = np.full(live.shape, law.dead, np.int16)
        codes[live] = law.codes(readings)
        scales = np.zeros(live.shape, np.float32)
        level = float(np.median(levels[levels > 0])) if levels.any() else 1.0
        is_sane = (levels > level / LEVEL_RANGE) & (levels < level * LEVEL_RANGE)
        scales[live] = level / np.where(is_sane, levels, np.inf)
        codes[scales == 0] = law.dead
        largest = scales.max(axis=(1, 2), keepdims=True)
        largest[largest == 0] = 1
        np.copyto(scales, largest, where=scales == 0)
        scales = largest if (scales == largest).all() else scales
        return cls(
            operator.optics, operator.object_shape, law, codes, scales, sqrt(level * law.unit)
        )

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def frame_shape(self) -> Shape:
        return self.codes.shape[1], self.codes.shape[2]

    @cached_property
    def histograms(self) -> np.ndarray:
        """How often each frame has each code, the dead one aside."""
        dead = self.law.dead
        return np.array([np.bincount(c.ravel(), minlength=dead + 1)[:dead] for c in self.codes])

    @property
    def varied(self) -> np.ndarray:
        """Which frames hold more than one kind of reading. The others show no picture."""
        return np.count_nonzero(self.histograms, axis=1) > 1

    @cached_property
    def typical_scales(self) -> np.ndarray:
        return np.median(self.scales, axis=(1, 2))

    def windows(self, optics: Optics | None = None) -> Windows:
        return Windows(optics or self.optics, self.frame_shape, self.object_shape)

    def frames(self, chosen: np.ndarray) -> "Stack":
        optics = self.optics.of_frames(chosen)
        return replace(self, optics=optics, codes=self.codes[chosen], scales=self.scales[chosen])

    def without(self, pixels: np.ndarray) -> "Stack":
        return replace(self, codes=np.where(pixels, self.law.dead, self.codes).astype(np.int16))


def held_tiles(
    optics: Optics, shape: tuple[int, ...], share: float, rng: np.random.Generator
) -> np.ndarray:
    """A mask of a stack's shape that is true on this share of each frame, in scattered tiles."""
    frames, rows, columns = shape
    side = ceil(TILE_PERIODS * optics.wavelength / optics.na / optics.pixel)
    side = max(min(side, rows // 4, columns // 4), 1)
    down, across = ceil(rows / side), ceil(columns / side)
    held = np.tile(np.arange(down * across) < share * down * across, (frames, 1))
    tiles = rng.permuted(held, axis=1).reshape(frames, down, across)
    return tiles.repeat(side, axis=1).repeat(side, axis=2)[:, :rows, :columns]
