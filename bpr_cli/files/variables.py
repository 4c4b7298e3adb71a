"""What every array format has in common: variables, and the ways of reading one."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.vectors import locate

MAX_VALUES = 2**28  # 4 GiB as complex128

PIECE_VALUES = 2**18  # about a small frame, so that a region is read without much else

T = TypeVar("T")
Region = tuple[slice, ...]
Piece = tuple[Region, np.ndarray]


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
    pieces: Callable[[Region], Iterator[Piece]] | None = None  # or a window, a part at a time
    identity: object = field(default_factory=object)  # the same under each of its names
    files: tuple[Path, ...] = ()  # those that hold its values, where links may lead elsewhere


def transposed(variable: Variable) -> Variable:
    """A variable that is read in pieces, with its axes in reverse."""

    def pieces(window: Region) -> Iterator[Piece]:
        assert variable.pieces
        return ((region[::-1], values.T) for region, values in variable.pieces(window[::-1]))

    return replace(variable, shape=variable.shape[::-1], pieces=pieces)


def whole(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, side) for side in shape)


def sides(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def regions(
    shape: tuple[int, ...], window: Region, chunk: tuple[int, ...] | None = None
) -> Iterator[Region]:
    """Cover a window with regions of modest size, within whole chunks or else runs in C order."""
    steps = list(chunk or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        steps[axis] = min(shape[axis], steps[axis] * max(1, PIECE_VALUES // math.prod(steps)))
    spans = [
        [
            slice(max(start, span.start), min(start + step, span.stop))
            for start in range(span.start - span.start % step, span.stop, step)
        ]
        for span, step in zip(window, steps, strict=True)
    ]
    return itertools.product(*spans)


def read_block(
    stream: Any, start: int, dtype: np.dtype, shape: tuple[int, ...], region: Region
) -> np.ndarray:
    """A region of the array that lies in C order at `start`.

    A memory map would do the same, but not in a compressed file, and would count as memory.
    """
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    first = sum(span.start * stride for span, stride in zip(region, strides, strict=True))
    last = sum((span.stop - 1) * stride for span, stride in zip(region, strides, strict=True))
    stream.seek(start + first)
    if len(data := stream.read(length := last - first + dtype.itemsize)) < length:
        raise EOFError("its values end early")
    return np.ndarray(sides(region), dtype, data, strides=strides).copy()


def gather(window: Region, pieces: Iterable[Piece]) -> np.ndarray:
    """The window that the pieces cover."""
    values = None
    for region, part in pieces:
        if region == window:
            values = part
            continue
        values = np.empty(sides(window), part.dtype) if values is None else values
        values[shifted(region, window)] = part
    assert values is not None
    return values


def shifted(region: Region, window: Region) -> Region:
    """A region, counted from the corner of a window."""
    pairs = zip(region, window, strict=True)
    return tuple(slice(span.start - own.start, span.stop - own.start) for span, own in pairs)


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


def densify(matrix: Any) -> np.ndarray:
    """A SciPy sparse matrix in full, and an array as it is."""
    if isinstance(matrix, np.ndarray):
        return matrix
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # toarray trusts the indices
    return matrix.toarray()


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
