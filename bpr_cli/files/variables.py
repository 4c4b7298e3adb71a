"""What every array format has in common: variables, and the ways of reading one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.vectors import locate
from bpr_cli.files.stored import Pieces, Region

_NUMERIC_CLASSES = re.compile(r"double|single|logical|sparse|u?int\d+")

T = TypeVar("T")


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
    refusal: str | None = None  # why it cannot be read, to follow its name in a message
    load: Callable[[], Any] | None = None  # all of it, which may be sparse
    pieces: Callable[[Region], Pieces] | None = None  # or a window, a part at a time
    identity: object = field(default_factory=object)  # the same under each of its names
    files: tuple[Path, ...] = ()  # those that hold its values, where links may lead elsewhere


def dtype_refusal(dtype: np.dtype) -> str | None:
    """Why an array of this type is not an array of numbers, if it is not."""
    if dtype.kind in "biufc" or _complex_fields(dtype):
        return None
    kind = {"O": "Python objects or references", "S": "text", "U": "text"}.get(dtype.kind)
    return f"holds {kind or 'records or dates'}, not numbers. Save it as a plain numeric array."


def class_refusal(kind: str) -> str | None:
    """The same for a MATLAB class."""
    if _NUMERIC_CLASSES.fullmatch(kind):
        return None
    return f"is a MATLAB {kind} array, not numbers. Save it as a numeric matrix."


def struct_refusal(name: str, shape: tuple[int, ...]) -> str:
    """The same for a field of the struct array `name`."""
    name = name.replace("/", ".")
    return (
        f"belongs to a MATLAB struct array: {name} has {show_shape(shape)} elements. Save the "
        f"one that you want, as in: one = {name}(1); save('one.mat', 'one')."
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
