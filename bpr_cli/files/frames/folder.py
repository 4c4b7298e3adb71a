"""A folder of frames, in the order that their names count."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from bpr_cli.core.errors import InputError, first_few
from bpr_cli.files.frames.opening import open_file
from bpr_cli.files.frames.pictures import PICTURE_SUFFIXES
from bpr_cli.files.frames.stack import Expected, Stack, check_same_size
from bpr_cli.files.variables import Piece, show_shape

_LITTER = ("thumbs.db", "desktop.ini", "ehthumbs.db", "__macosx", "icon\r")
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_NUMBER = re.compile(r"([0-9]+)")


def open_folder(folder: Path, expected: Expected) -> Stack:
    """The frames of every image in a folder, or if it has none, of every array file."""
    notices: list[str] = []
    names = _frame_names(folder, expected, notices)
    parts = [open_file(folder / name, None, expected) for name in names]
    for part in parts:
        if len(part.shape) != (3 if part.is_paged else 2):
            raise InputError(
                f"{part.label} is {show_shape(part.shape)}, but an array in a folder must be one "
                "frame. If this is the whole stack, name the file and not its folder."
            )
        check_same_size(part.label, part.shape[-2:], parts[0].label, parts[0].shape[-2:])
    lengths = [math.prod(part.shape[:-2]) for part in parts]

    def pieces() -> Iterator[Piece]:
        start, first_type = 0, None
        for part, length in zip(parts, lengths, strict=True):
            for region, values in part.pieces():
                if not part.is_paged:
                    region, values = (slice(0, 1), *region), values[None]
                kind = "uint8" if values.dtype == bool else values.dtype.name
                if kind != (first_type := first_type or kind):
                    raise InputError(
                        f"{part.label} holds {kind}, but {parts[0].label} holds {first_type}. "
                        "Save all frames with the same bit depth."
                    )
                span = slice(start + region[0].start, start + region[0].stop)
                yield (span, *region[1:]), values
            for notice in part.notices:  # once for the folder, and not for each of its files
                stack.note(notice.replace(part.label, str(folder), 1))
            start += length

    groups = (len(parts), lengths[0]) if set(lengths) != {1} else _nesting(names)
    shape = sum(lengths), *parts[0].shape[-2:]
    files = [folder / name for name in names]
    stack = Stack(str(folder), shape, pieces, files, notices, groups=groups)
    return stack


def _frame_names(folder: Path, expected: Expected, notices: list[str]) -> list[str]:
    try:
        listed = sorted(os.listdir(folder), key=_natural)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check its rights.") from None
    listed = [name for name in listed if name[0] != "." and name.lower() not in _LITTER]
    names = [name for name in listed if name.lower().endswith(PICTURE_SUFFIXES)]
    names = names or [name for name in listed if name.lower().endswith(_ARRAY_SUFFIXES)]
    if not names:
        raise InputError(
            f"{folder} holds no images{f', only {first_few(listed)}' * bool(listed)}. "
            "Name the folder with the frames, or the one file that holds them all."
        )

    series = defaultdict(list)
    for name in names:
        series[_natural(name)[::2]].append(name)
    whole = [run for run in series.values() if len(run) in expected.totals and len(run) > 1]
    longest = max(series.values(), key=len)
    if len(whole) == 1:
        names = whole[0]
    elif len(series) > 1 and 2 * len(longest) > len(names):
        # A dark frame or a preview would fill in for a missing frame, and shift all the others.
        odd = sorted(set(names) - set(longest), key=_natural)
        raise InputError(
            f"{folder} holds {len(longest):,} files named like {longest[0]}, and also "
            f"{first_few(odd)}; {expected.describe()}. Move away what is not a frame, or name all "
            "frames alike."
        )
    if left_out := sorted(set(listed) - set(names), key=_natural):
        notices.append(f"{folder}: left out {first_few(left_out)}.")
    for before, after in pairwise(names):
        if _natural(before) == _natural(after):
            raise InputError(
                f"{folder} holds both {before} and {after}, so their order is in doubt. Remove or "
                "rename one."
            )
    shown = names if len(names) <= 4 else [*names[:3], "...", names[-1]]
    notices.append(f"{folder}: its files are taken in the order {', '.join(shown)}.")
    if gaps := _gaps(names):
        notices.append(f"{folder}: the numbering skips {first_few(gaps)}.")
    return names


def _natural(name: str) -> tuple[str | int, ...]:
    """Text and numbers by turns, so that frame2 comes before frame10."""
    parts = _NUMBER.split(name.lower())
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts))


def _counters(names: list[str]) -> list[list[int]]:
    """For each place in the names where a number varies, the values that it takes."""
    numbers = [[int(number) for number in _NUMBER.findall(name)] for name in names]
    if len(set(map(len, numbers))) > 1:
        return []
    places = [sorted(set(place)) for place in zip(*numbers, strict=True)]
    return [values for values in places if len(values) > 1]


def _nesting(names: list[str]) -> tuple[int, ...]:
    return tuple(map(len, _counters(names)))


def _gaps(names: list[str]) -> list[str]:
    """The numbers that are missing from the first counter of the names."""
    return [
        str(before + 1) if after == before + 2 else f"{before + 1} to {after - 1}"
        for counter in _counters(names)[:1]
        for before, after in pairwise(counter)
        if after > before + 1
    ]
