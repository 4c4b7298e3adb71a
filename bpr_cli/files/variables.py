"""What every array format has in common: variables, and the ways of reading one."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.vectors import locate

MAX_VALUES = 2**28  # 4 GiB as complex128

PIECE_VALUES = 2**18  # about a small frame, so that a region is read without much else

T = TypeVar("T")
Region = tuple[slice, ...]
Piece = tuple[Region, np.ndarray]  # a place within a window, and the values there
Pieces = Generator[Piece, None, None]


@dataclass(frozen=True)
class Reading:
    """One way to read a variable. Text can have several, until an expected shape decides."""

    values: np.ndarray
    notices: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # why there are other readings, each with its fix
    stored: np.dtype | None = None  # the type in the file; text has none


@dataclass(frozen=True)
class Variable:
    """An entry of a binary file, as its header describes it."""

    shape: tuple[int, ...]
    load: Callable[[], Any] | None = None  # all of it, which may be sparse
    refusal: str | None = None  # why it cannot be read, to follow its name in a message
    pieces: Callable[[Region], Pieces] | None = None  # or a window, a part at a time
    identity: object = field(default_factory=object)  # the same under each of its names
    files: tuple[Path, ...] = ()  # those that hold its values, where links may lead elsewhere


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


def refusal_for(dtype: np.dtype) -> str | None:
    """Why an array of this type is not an array of numbers, if it is not."""
    if dtype.kind in "biufc" or _complex_fields(dtype):
        return None
    kind = {"O": "Python objects or references", "S": "text", "U": "text"}.get(dtype.kind)
    return f"holds {kind or 'records or dates'}, not numbers. Save it as a plain numeric array."


def check_size(label: str, shape: tuple[int, ...]) -> None:
    """Refuse an array past the size limit."""
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{label} is {show_shape(shape)}, past the limit of {MAX_VALUES:,} values "
            "(4 GiB as complex numbers). Save a part of it."
        )


def check_entries(label: str, values: np.ndarray) -> None:
    """Refuse a matrix or a signal that has an entry that is not finite, or is all zeros."""
    if (wrong := ~np.isfinite(values)).any():
        value = values[wrong][0]
        fault = "empty or not finite" if np.isnan(value) else value
        raise InputError(
            f"{label}: the entry {locate(wrong)} is {fault} ({wrong.sum()} in all). Every entry "
            "must be a finite number: correct it."
        )
    if not values.any():
        raise InputError(f"{label} is all zeros. Check that it is the variable you meant.")


def widen(stored: np.ndarray) -> np.ndarray:
    """Any numeric array as float64 or complex128, in C order."""
    if fields := _complex_fields(stored.dtype):
        values = np.empty(stored.shape, np.complex128)
        values.real, values.imag = stored[fields[0]], stored[fields[1]]
        return values
    return np.asarray(stored, np.complex128 if stored.dtype.kind == "c" else np.float64, order="C")


def _complex_fields(dtype: np.dtype) -> tuple[str, ...] | None:
    pairs = (("real", "imag"), ("re", "im"), ("r", "i"))
    names = dtype.names or ()
    matches = tuple(name.lower() for name in names) in pairs
    return names if matches and all(dtype[name].kind in "iuf" for name in names) else None


def prefer(options: Sequence[T], is_good: Callable[[T], object]) -> list[T]:
    """The good options, or all of them if none is good, so that a later check names the fault."""
    if len(options) < 2:
        return list(options)
    return [option for option in options if is_good(option)] or list(options)


def prefer_complete(readings: Sequence[Reading]) -> list[Reading]:
    """Where NaN has no meaning, a blank row is only a blank row."""
    return prefer(readings, lambda reading: not np.isnan(reading.values).any())


def settle(label: str, readings: Sequence[Reading]) -> Reading:
    """The one reading that is left. If several differ, refuse and say why."""
    first = readings[0]
    if all(np.array_equal(first.values, other.values, equal_nan=True) for other in readings[1:]):
        return first
    doubts = dict.fromkeys(doubt for reading in readings for doubt in reading.doubts)
    raise InputError(f"{label} can be read in more than one way. {' '.join(doubts)}")
