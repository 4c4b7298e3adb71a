"""From the `--bits` argument to one frame per reading, read a region at a time."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.detectors.bits import NotBitsError, as_bits
from bpr_cli.core.errors import InputError, suggest
from bpr_cli.files.arrays import split_spec
from bpr_cli.files.frames.axes import Axes, Placed, arrange
from bpr_cli.files.frames.folder import open_folder
from bpr_cli.files.frames.opening import open_file
from bpr_cli.files.frames.stack import COLOURS, Expected, FrameLayout, Stored
from bpr_cli.files.variables import MAX_VALUES, show_shape, sides

MOSAICS = ("rggb", "bggr", "grbg", "gbrg")
_ALL = slice(None)


class Frames:
    """A stack of one frame per reading, which stays in its files. It pickles as their names."""

    def __init__(self, spec: str, expected: Expected, site: tuple[int, int] | None) -> None:
        self._spec, self._expected, self._site = spec, expected, site
        stored, axes = self._opened
        self._spec, self._stored_shape = str(Path(spec).absolute()), stored.shape
        self.label, self.files, self.notices = stored.label, stored.files, stored.notices
        self.shape = expected.count, *(side // 2 if site else side for side in axes.size)
        if stored.pages:  # some notices and faults show only in the pixels
            next(stored.pages((slice(0, stored.shape[1]), slice(0, stored.shape[2]))))
        if axes.exposures > 1:
            sums = f"each reading is the sum of {axes.exposures:,} binary exposures"
            stored.note(f"{self.label}: {sums}.")
        elif expected.exposures > 1:
            stored.note(
                f"{self.label} has one frame per reading, so it is taken to hold counts out of "
                f"{expected.exposures:,} exposures."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_opened", "values")}

    @cached_property
    def _opened(self) -> tuple[Stored, Axes]:
        path, name = split_spec(self._spec)
        if not path.is_dir():
            stored = open_file(path, name, self._expected)
        elif name is None:
            stored = open_folder(path, self._expected)
        else:
            raise InputError(f"{path} is a folder, which has no variables. Leave out ':{name}'.")
        return stored, arrange(stored, self._expected)

    @cached_property
    def values(self) -> np.ndarray:
        """The whole stack."""
        return self.read()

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
        pieces = (axes.place(piece, window) for piece in stored.read(axes.region(window)))
        covered = shape[0], *sides(window)
        if axes.exposures > 1:
            values = _sum_exposures(self.label, pieces, covered, axes.exposures)
        else:
            values = _gather(pieces, covered)
            if self._expected.exposures > 1 and shape == self.shape and not (values > 1).any():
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
) -> Frames:
    """The `count` frames in `FILE`, `FILE:NAME` or a folder.

    With several `exposures` per reading, a stack of `count × exposures` binary frames is summed as
    it is read. A stack of `count` frames is taken to hold such sums already. `channel` picks a
    colour: a plane of each frame, or with `bayer` one site in each 2 × 2 cell of a mosaic.
    """
    for key, word, known in (("channel", channel, COLOURS), ("bayer", bayer, MOSAICS)):
        if word not in (None, *known):
            raise InputError(f"camera.{key}: '{word}' is not known. {suggest(str(word), known)}")
    if bayer and not channel:
        raise InputError("camera.bayer needs camera.channel. Give red, green or blue.")
    site = divmod(bayer.index(channel[0]), 2) if bayer and channel else None
    colour = COLOURS.index(channel) if channel and not bayer else None
    frames = Frames(spec, Expected(count, exposures, layout or FrameLayout(), colour), site)
    if site:
        frames.notices.append(
            f"{frames.label}: one {channel} site in each 2 × 2 cell of the {bayer} mosaic is used, "
            f"so a frame is {show_shape(frames.shape[1:])}, and its pixel is twice as large as the "
            "sensor's."
        )
    return frames


def read_frames(
    spec: str, count: int, layout: FrameLayout | None = None, exposures: int = 1
) -> Frames:
    """As `open_frames`, with the `values` read."""
    frames = open_frames(spec, count, layout, exposures)
    _ = frames.values
    return frames


def _gather(pieces: Iterable[Placed], shape: tuple[int, ...]) -> np.ndarray:
    values = np.empty(shape, np.uint8)
    for number, (readings, (rows, columns), frames) in enumerate(pieces):
        # The files of a folder may differ in type.
        least = {"b": np.uint8, "f": np.float32}.get(frames.dtype.kind, frames.dtype)
        kind = np.result_type(frames.dtype, least, *[values.dtype] * bool(number))
        values = values.astype(kind, copy=False) if number else np.zeros(shape, kind)
        values[readings, rows, columns] = frames
    return values


def _sum_exposures(
    label: str, pieces: Iterable[Placed], shape: tuple[int, ...], exposures: int
) -> np.ndarray:
    """How many exposures of each reading clicked; NaN where one of them is NaN."""
    counts = np.zeros(shape, np.min_scalar_type(exposures))
    levels: set[float] = set()
    for readings, window, frames in pieces:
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
