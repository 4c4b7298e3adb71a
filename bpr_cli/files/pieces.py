"""Read a window of a stored array a piece at a time, so that memory follows the window."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any

import numpy as np

PIECE_VALUES = 2**18  # about a small frame, so that a region is read without much else

Region = tuple[slice, ...]
Piece = tuple[Region, np.ndarray]  # a place within a window, and the values there
Pieces = Generator[Piece, None, None]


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
