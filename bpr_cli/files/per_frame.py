"""Thresholds, masks and truths that go with a stack of frames."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from bpr_cli.core.camera import Camera
from bpr_cli.core.dataset.shapes import fit_to_stack, fitted_to_stack
from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.numerics.mosaic import Region
from bpr_cli.files.arrays import split_spec
from bpr_cli.files.frames.folder import PICTURE_SUFFIXES
from bpr_cli.files.frames.reading import open_frames
from bpr_cli.files.frames.stack import FrameLayout
from bpr_cli.files.sources import Sources
from bpr_cli.files.variables import check_entries, prefer_complete, settle, widen


@dataclass
class PerFrame:
    """Reads values as arrays that broadcast to the stack's shape."""

    sources: Sources
    shape: tuple[int, ...]
    layout: FrameLayout
    notices: list[str]
    camera: Camera
    files: list[Path] = field(default_factory=list)

    def read(self, spec: str, name: str, noun: str) -> tuple[str, np.ndarray]:
        """The label and the values of a number, an array, a picture or a stack of pictures."""
        if name != "mask" and (number := self.sources.number(spec)):
            return number.label, self.fit(number.label, number.readings[0].values, noun)
        if is_pictures(spec):
            label, values = self._pictures(spec)
            return label, self.fit(label, values, noun)
        label, readings = self.sources.whole(spec, name)
        shape, axis = self.shape, self.layout.axis
        fitting = [r for r in readings if fitted_to_stack(label, r.values, shape, axis) is not None]
        reading = settle(label, prefer_complete(fitting or readings[:1]))
        self.notices += reading.notices
        return label, self.fit(label, reading.values, noun)

    def _pictures(self, spec: str) -> tuple[str, np.ndarray]:
        layout, frames = FrameLayout(polarity=self.layout.polarity), None
        opened = partial(open_frames, channel=self.camera.channel, may_be_grey=True)
        with suppress(InputError):
            frames = opened(spec, 1, layout)
        frames = frames or opened(spec, self.shape[0], layout)
        values = widen(frames.read())
        self.notices += frames.notices
        self.files += frames.files
        return frames.label, values

    def fit(self, label: str, values: np.ndarray, noun: str) -> np.ndarray:
        if self.camera.bayer and values.ndim > 1:  # it may have the whole mosaic's pixels
            pixels = values.reshape(-1, *values.shape[-2:])
            if (sites := self.camera.in_channel(pixels)).shape[1:] == self.shape[1:]:
                values = sites
        return fit_to_stack(label, values, self.shape, noun, self.layout.axis)


def is_pictures(spec: str) -> bool:
    path = split_spec(spec)[0]
    return path.is_dir() or path.suffix.lower() in PICTURE_SUFFIXES


def read_truth(
    given: PerFrame, spec: str | None, shape: tuple[int, ...], crop: Region | None
) -> np.ndarray | None:
    """The true picture as a column, from --truth or from DATA's x. It may be cropped already."""
    if not (source := given.sources.optional(spec, "x")):
        return None
    truth = settle(source.label, prefer_complete(source.readings))
    if crop:
        zoom = shape[0] // (crop[0].stop - crop[0].start)
        if truth.values.shape == tuple(side * zoom for side in given.shape[1:]):
            part = tuple(slice(span.start * zoom, span.stop * zoom) for span in crop)
            truth = replace(truth, values=truth.values[part])
    if truth.values.squeeze().shape not in (shape, (prod(shape),)):
        raise InputError(
            f"The shapes do not match: {source.describe()}, but the instrument's picture is "
            f"{show_shape(shape)}. Give a truth of that size, or set the upsampling that it has."
        )
    check_entries(source.label, truth.values)
    given.notices += truth.notices
    return truth.values.reshape(-1, 1)
