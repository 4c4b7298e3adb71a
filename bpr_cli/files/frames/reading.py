"""From the `--bits` argument to one frame per reading, read a region at a time."""

import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bpr_cli.core.camera import Camera
from bpr_cli.core.detectors.bits import are_bits
from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.arrays import split_spec
from bpr_cli.files.frames.axes import Axes, arrange
from bpr_cli.files.frames.opening import open_stack
from bpr_cli.files.frames.stack import FrameLayout, NoColoursError, Request
from bpr_cli.files.stored import MAX_VALUES, Region, Stored, gather, whole

_ALL = slice(None)


class Frames:
    """A stack of one frame per reading, which stays in its files. It pickles as their names."""

    def __init__(self, request: Request, camera: Camera) -> None:
        self._request, self._camera = request, camera
        stored, axes, readings = self._opened
        self._request = replace(request, path=request.path.absolute())
        self._stored_shape = stored.shape
        self._summed, self._cell = readings.size // request.count, 2 if camera.bayer else 1
        self.label, self.files, self.notices = stored.label, stored.files, request.notices
        self.shape = request.count, *(side // self._cell for side in axes.size)
        if stored.has_pages:  # some notices and faults show only in the pixels
            list(stored.pieces(whole((1, *stored.shape[1:]))))
        if self._summed > 1:
            sums = f"each reading is the sum of {self._summed:,} binary exposures"
            request.note(f"{self.label}: {sums}.")
        elif request.exposures > 1:
            request.note(
                f"{self.label} has one frame per reading, so it is taken to hold counts out of "
                f"{request.exposures:,} exposures."
            )
        if camera.bayer:
            request.note(
                f"{self.label}: one {camera.channel} site in each 2 × 2 cell of the {camera.bayer} "
                f"mosaic is used, so a frame is {show_shape(self.shape[1:])}, and its pixel is "
                "twice as large as the sensor's."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_opened"}

    @cached_property
    def _opened(self) -> tuple[Stored, Axes, np.ndarray]:
        stored = open_stack(self._request)
        return stored, *arrange(stored, self._request)

    def read(self, rows: slice = _ALL, columns: slice = _ALL) -> np.ndarray:
        """A region of every frame, with no steps, as (count, rows, columns).

        The values and their type are as stored, with one-bit pixels as uint8 0 and 1. They are not
        judged: they may be bits in any spelling, counts or recordings. Sums of exposures have the
        smallest unsigned type that holds them, or are floats with NaN where an exposure is NaN.
        """
        stored, axes, _ = self._opened
        if stored.shape != self._stored_shape:
            raise InputError(f"{self.label} has changed since it was opened. Start again.")
        spans = range(self.shape[1])[rows], range(self.shape[2])[columns]
        if 0 in (shape := (self.shape[0], *map(len, spans))):
            raise InputError(f"{self.label} has no such region: it is {show_shape(self.shape)}.")
        if math.prod(shape) > MAX_VALUES:
            raise InputError(
                f"{self.label}: {show_shape(shape)} is past the limit of {MAX_VALUES:,} values "
                "that are read at once. Use --crop, or smaller tiles."
            )
        window = list(whole(stored.shape))
        for axis, span in zip(axes.pixels, spans, strict=True):
            window[axis] = slice(span.start * self._cell, span.stop * self._cell)
        covered = shape[0], *(side * self._cell for side in shape[1:])
        # Pieces are decoded with warnings held back, which must end here even after a refusal.
        with closing(stored.pieces(tuple(window))) as pieces:
            join = self._sum_exposures if self._summed > 1 else gather
            values = join(covered, (self._as_frames(*piece) for piece in pieces))
        is_counts = self._summed < self._request.exposures
        if is_counts and shape == self.shape and not (values > 1).any():
            self._request.note(
                f"{self.label}: None is above 1: if these are single exposures, set the "
                "detector's frames to 1."
            )
        return np.ascontiguousarray(self._camera.in_channel(values))

    def _as_frames(self, place: Region, values: np.ndarray) -> tuple[Any, np.ndarray]:
        """A piece as frames, after the readings, rows and columns that they belong to."""
        _, axes, readings = self._opened
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"{self.label} is complex, but frames are bits, counts or recordings. Save the "
                "absolute values, and use --binarise amplitudes."
            )
        if least := {"b": np.uint8, "f": np.float32}.get(values.dtype.kind):
            values = values.astype(np.promote_types(values.dtype, least), copy=False)
        order = axes.counting + axes.pixels
        *counted, rows, columns = (place[axis] for axis in order)
        frames = np.moveaxis(values, order, range(-len(order), 0))
        return (readings[*counted].ravel(), rows, columns), frames.reshape(-1, *frames.shape[-2:])

    def _sum_exposures(
        self, shape: tuple[int, ...], pieces: Iterable[tuple[Any, np.ndarray]]
    ) -> np.ndarray:
        """How many exposures of each reading clicked; NaN where one of them is NaN."""
        counts = np.zeros(shape, np.min_scalar_type(self._summed))
        levels: list[float] = []
        for (readings, *window), frames in pieces:
            if not are_bits(levels := sorted({*levels, *_levels(frames)})):
                shown = ", ".join(f"{level:.10g}" for level in levels[:4])
                raise InputError(
                    f"{self.label} has {self._summed:,} frames per reading, so they must be binary "
                    f"exposures, but they hold the values {shown}{', ...' * (len(levels) > 4)}. "
                    "Save them as 0 and 1, or save one frame of counts per reading."
                )
            clicks = frames > 0
            if frames.dtype.kind == "f" and (dead := np.isnan(frames)).any():
                counts = counts.astype(np.promote_types(counts.dtype, np.float32), copy=False)
                clicks = np.where(dead, np.float32(np.nan), clicks)
            for reading in np.unique(readings):
                counts[reading, *window] += clicks[readings == reading].sum(0, counts.dtype)
        return counts


def _levels(frames: np.ndarray) -> list[float]:
    """The distinct values. Binary frames have two, which are found without sorting."""
    low, high = frames.min(), frames.max()
    is_binary = ((frames == low) | (frames == high)).all()
    return list(map(float, (low, high) if is_binary else np.unique(frames[~np.isnan(frames)])))


def open_frames(
    spec: str,
    count: int,
    layout: FrameLayout | None = None,
    exposures: int = 1,
    channel: str | None = None,
    bayer: str | None = None,
    may_be_grey: bool = False,
) -> Frames:
    """The `count` frames in `FILE`, `FILE:NAME` or a folder.

    With several `exposures` per reading, a stack of `count × exposures` binary frames is summed as
    it is read. A stack of `count` frames is taken to hold such sums already. `channel` picks a
    colour: a plane of each frame, or with `bayer` one site in each 2 × 2 cell of a mosaic.
    Frames that have no colours are then refused, unless they `may_be_grey`, as a mask may.
    """
    camera = Camera.parse({"channel": channel, "bayer": bayer})
    colour = "rgb".index(channel[0]) if channel and not bayer else None
    request = Request(*split_spec(spec), count, exposures, layout or FrameLayout(), colour)
    try:
        return Frames(request, camera)
    except NoColoursError:
        if not may_be_grey:
            raise
        return open_frames(spec, count, layout, exposures)
