"""An array that stays in its file. It is read a piece at a time, so memory follows the window."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.errors import InputError, show_shape

MAX_VALUES = 2**28  # 4 GiB as complex128
PIECE_VALUES = 2**18  # about a small frame, so that a region is read without much else

Region = tuple[slice, ...]
# Each is a place within the window, and the values there.
Pieces = Generator[tuple[Region, np.ndarray], None, None]


@dataclass(frozen=True)
class Stored:
    label: str
    shape: tuple[int, ...]
    files: list[Path]
    pieces: Callable[[Region], Pieces]
    has_pages: bool = False  # so its first axis counts frames, as an array's need not
    groups: tuple[int, ...] = ()  # how names or metadata nest the pages, outermost first
    states_axes: bool = False  # so its groups count as an array's axes do

    def load(self) -> np.ndarray:
        check_size(self.label, self.shape)
        return gather(self.shape, self.pieces(whole(self.shape)))


def check_size(label: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{label} is {show_shape(shape)}, past the limit of {MAX_VALUES:,} values "
            "(4 GiB as complex numbers). Save a part of it."
        )


def whole(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, side) for side in shape)


def sides(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def in_pieces(
    read: Callable[[Region], Any],
    shape: tuple[int, ...],
    window: Region,
    chunk: tuple[int, ...] | None = None,
    is_transposed: bool = False,
) -> Pieces:
    """A window of a stored array, in modest pieces of whole chunks or else of runs in C order.

    `is_transposed` says that the window and the pieces have the stored axes in reverse.
    """
    if is_transposed:
        stored = in_pieces(read, shape, window[::-1], chunk)
        yield from ((place[::-1], values.T) for place, values in stored)
        return
    most = PIECE_VALUES * (16 if sides(window) == shape else 1)  # the whole has no gaps to skip
    steps = list(chunk or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        steps[axis] = min(shape[axis], steps[axis] * max(1, most // math.prod(steps)))
    spans = [
        [
            slice(max(start, span.start), min(start + step, span.stop))
            for start in range(span.start - span.start % step, span.stop, step)
        ]
        for span, step in zip(window, steps, strict=True)
    ]
    for region in itertools.product(*spans):
        pairs = zip(region, window, strict=True)
        place = tuple(slice(span.start - own.start, span.stop - own.start) for span, own in pairs)
        yield place, np.asarray(read(region))


def read_block(
    stream: Any, start: int, dtype: np.dtype, shape: tuple[int, ...], region: Region
) -> np.ndarray:
    """A region of the array that lies in C order at `start`.

    A memory map would do the same, but not in a compressed file, and would count as memory.
    """
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    first, last = extent(region, strides)
    stream.seek(start + first)
    if len(data := stream.read(length := last - first + dtype.itemsize)) < length:
        raise EOFError("its values end early")
    return np.ndarray(sides(region), dtype, data, strides=strides).copy()


def extent(region: Region, strides: Sequence[int]) -> tuple[int, int]:
    """Where the first and the last value of a region are stored."""
    pairs = list(zip(region, strides, strict=True))
    return sum(s.start * step for s, step in pairs), sum((s.stop - 1) * step for s, step in pairs)


def gather(shape: tuple[int, ...], pieces: Iterable[tuple[Any, np.ndarray]]) -> np.ndarray:
    """The array that the pieces cover, in a type that holds them all."""
    values = np.empty(0)
    for place, part in pieces:
        values = values if values.size else np.empty(shape, part.dtype.newbyteorder("="))
        values = values.astype(np.result_type(values, part), copy=False)
        values[place] = part
    return values
