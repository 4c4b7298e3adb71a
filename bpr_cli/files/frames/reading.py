"""From the `--bits` argument to one frame per reading, read a region at a time."""

from collections.abc import Iterable
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.detectors.bits import NotBitsError, as_bits
from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.frames.axes import Axes, arrange
from bpr_cli.files.frames.opening import open_stack
from bpr_cli.files.frames.stack import COLOURS, Expected, FrameLayout, NoColoursError, Stored
from bpr_cli.files.pieces import gather, sides, whole
from bpr_cli.files.variables import MAX_VALUES

_ALL = slice(None)


class Frames:
    """A stack of one frame per reading, which stays in its files. It pickles as their names."""

    def __init__(self, spec: str, expected: Expected, site: tuple[int, int] | None) -> None:
        self._spec, self._expected, self._site = spec, expected, site
        stored, axes = self._opened
        self._spec, self._stored_shape = str(Path(spec).absolute()), stored.shape
        self.label, self.files, self.notices = stored.label, stored.files, stored.notices
        self.shape = expected.count, *(side // 2 if site else side for side in axes.size)
        if stored.has_pages:  # some notices and faults show only in the pixels
            list(stored.pieces(whole((1, *stored.shape[1:]))))
        if axes.exposures > 1:
            sums = f"each reading is the sum of {axes.exposures:,} binary exposures"
            stored.note(f"{self.label}: {sums}.")
        elif expected.exposures > 1:
            stored.note(
                f"{self.label} has one frame per reading, so it is taken to hold counts out of "
                f"{expected.exposures:,} exposures."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_opened"}

    @cached_property
    def _opened(self) -> tuple[Stored, Axes]:
        stored = open_stack(self._spec, self._expected)
        return stored, arrange(stored, self._expected)

    def read(self, rows: slice = _ALL, columns: slice = _ALL) -> np.ndarray:
        """A region of every frame, as (count, rows, columns).

        The values and their type are as stored, with one-bit pixels as uint8 0 and 1. They are not
        judged: they may be bits in any spelling, counts or recordings. Sums of exposures have the
        smallest unsigned type that holds them, or are floats with NaN where an exposure is NaN.
        """
        stored, axes = self._opened
        if stored.shape != self._stored_shape:
            raise InputError(f"{self.label} has changed since it was opened. Start again.")
        spans = [range(side)[s] for side, s in zip(self.shape[1:], (rows, columns), strict=True)]
        shape = self.shape[0], *map(len, spans)
        if 0 in shape or min(span.step for span in spans) < 1:
            raise InputError(f"{self.label} has no such region: it is {show_shape(self.shape)}.")
        if shape[0] * shape[1] * shape[2] > MAX_VALUES:
            raise InputError(
                f"{self.label}: {show_shape(shape)} is past the limit of {MAX_VALUES:,} values "
                "that are read at once. Use --crop, or smaller tiles."
            )
        if self._site:
            pairs = zip(spans, self._site, strict=True)
            spans = [range(2 * s.start + shift, 2 * s.stop, 2 * s.step) for s, shift in pairs]
        window = tuple(slice(span[0], span[-1] + 1) for span in spans)
        covered = shape[0], *sides(window)
        # Pieces are decoded with warnings held back, which must end here even after a refusal.
        with closing(stored.pieces(axes.region(window))) as pieces:
            placed = map(axes.place, pieces)
            if axes.exposures > 1:
                values = _sum_exposures(self.label, placed, covered, axes.exposures)
            else:
                values = gather(covered, placed)
        is_counts = axes.exposures < self._expected.exposures
        if is_counts and shape == self.shape and not (values > 1).any():
            stored.note(
                f"{self.label}: None is above 1: if these are single exposures, set the "
                "detector's frames to 1."
            )
        return np.ascontiguousarray(values[:, :: spans[0].step, :: spans[1].step])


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
    if bayer and not channel:
        raise InputError("camera.bayer needs camera.channel. Give red, green or blue.")
    site = divmod(bayer.index(channel[0]), 2) if bayer and channel else None
    colour = COLOURS.index(channel) if channel and not bayer else None
    try:
        frames = Frames(spec, Expected(count, exposures, layout or FrameLayout(), colour), site)
    except NoColoursError:
        if not may_be_grey:
            raise
        return open_frames(spec, count, layout, exposures)
    if site:
        frames.notices.append(
            f"{frames.label}: one {channel} site in each 2 × 2 cell of the {bayer} mosaic is used, "
            f"so a frame is {show_shape(frames.shape[1:])}, and its pixel is twice as large as the "
            "sensor's."
        )
    return frames


def _sum_exposures(
    label: str, pieces: Iterable[tuple[Any, np.ndarray]], shape: tuple[int, ...], exposures: int
) -> np.ndarray:
    """How many exposures of each reading clicked; NaN where one of them is NaN."""
    counts = np.zeros(shape, np.min_scalar_type(exposures))
    levels: set[float] = set()
    for (readings, *window), frames in pieces:
        clicks = frames > 0
        if not (found := _levels(frames)) <= levels:
            levels |= found
            _check_binary(label, levels, exposures)
        if frames.dtype.kind == "f" and (dead := np.isnan(frames)).any():
            counts = counts.astype(np.promote_types(counts.dtype, np.float32), copy=False)
            clicks = np.where(dead, np.float32(np.nan), clicks)
        for reading in np.unique(readings):
            counts[reading, *window] += clicks[readings == reading].sum(0, counts.dtype)
    return counts


def _levels(frames: np.ndarray) -> set[float]:
    """The distinct values. Binary frames have two, which are found without sorting."""
    low, high = frames.min(), frames.max()
    if ((frames == low) | (frames == high)).all():
        return {float(low), float(high)}
    return set(np.unique(frames[~np.isnan(frames)]).astype(float).tolist())


def _check_binary(label: str, levels: set[float], exposures: int) -> None:
    try:
        as_bits(list(levels))
    except NotBitsError:
        shown = ", ".join(f"{level:.10g}" for level in sorted(levels)[:4])
        raise InputError(
            f"{label} has {exposures:,} frames per reading, so they must be binary exposures, but "
            f"they hold the values {shown}{', ...' * (len(levels) > 4)}. Save them as 0 and 1, or "
            "save one frame of counts per reading."
        ) from None
