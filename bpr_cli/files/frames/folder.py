"""Which files of a folder are frames, and the order in which their names count."""

import os
import re
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

from bpr_cli.core.errors import InputError, first_few
from bpr_cli.files.frames.stack import Request

_LITTER = ("thumbs.db", "desktop.ini", "ehthumbs.db", "__macosx", "icon\r")
PICTURE_SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf2", ".tf8", ".png", ".bmp", ".gif", ".jpg", ".jpeg", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
)
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".nxs")
_NOTE_SUFFIXES = (".txt", ".csv", ".json", ".yaml", ".yml", ".xml", ".ini", ".log", ".md", ".hdr")
_NUMBER = re.compile(r"([0-9]+)")


def frame_names(folder: Path, request: Request) -> list[str]:
    """The names of every image in a folder, or of every array file, or of every raw file."""
    try:
        listed = sorted(os.listdir(folder), key=_natural)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check its rights.") from None
    listed = [name for name in listed if name[0] != "." and name.lower() not in _LITTER]
    names = [name for name in listed if name.lower().endswith(PICTURE_SUFFIXES)]
    names = names or [name for name in listed if name.lower().endswith(ARRAY_SUFFIXES)]
    if request.layout.packed:
        raw = _raw_names(folder, listed)
        names = raw if request.layout.skipped else max(raw, names, key=len)
    if not names:
        raise InputError(
            f"{folder} holds no {'raw files' if request.layout.packed else 'images'}"
            f"{f', only {first_few(listed)}' * bool(listed)}. Name the folder with the frames, or "
            "the one file that holds them all. Raw files need 'frames' in the instrument file, as "
            "in 'frames: {rows: 128, columns: 128, packed: little}'."
        )

    series = defaultdict(list)
    for name in names:
        series[_natural(name)[::2]].append(name)
    whole = [run for run in series.values() if len(run) in request.totals and len(run) > 1]
    longest = max(series.values(), key=len)
    if len(whole) == 1:
        names = whole[0]
    elif len(series) > 1 and 2 * len(longest) > len(names):
        # A dark frame or a preview would fill in for a missing frame, and shift all the others.
        odd = sorted(set(names) - set(longest), key=_natural)
        raise InputError(
            f"{folder} holds {len(longest):,} files named like {longest[0]}, and also "
            f"{first_few(odd)}; {request.describe()}. Move away what is not a frame, or name all "
            "frames alike."
        )
    if left_out := sorted(set(listed) - set(names), key=_natural):
        request.note(f"{folder}: left out {first_few(left_out)}.")
    for before, after in pairwise(names):
        if _natural(before) == _natural(after):
            raise InputError(
                f"{folder} holds both {before} and {after}, so their order is in doubt. Remove or "
                "rename one."
            )
    shown = names if len(names) <= 4 else [*names[:3], "...", names[-1]]
    request.note(f"{folder}: its files are taken in the order {', '.join(shown)}.")
    gaps = [
        str(before + 1) if after == before + 2 else f"{before + 1} to {after - 1}"
        for counter in counters(names)[:1]
        for before, after in pairwise(counter)
        if after > before + 1
    ]
    if gaps:
        request.note(f"{folder}: the numbering skips {first_few(gaps)}.")
    return names


def _raw_names(folder: Path, listed: list[str]) -> list[str]:
    """The files with the commonest suffix that says nothing else of them."""
    known = PICTURE_SUFFIXES + ARRAY_SUFFIXES + _NOTE_SUFFIXES
    names = [n for n in listed if not n.lower().endswith(known) and (folder / n).is_file()]
    suffixes = {name: _NUMBER.sub("", Path(name).suffix.lower()) for name in names}
    usual = dict(Counter(suffixes.values()).most_common(1))
    return [name for name in names if suffixes[name] in usual]


def _natural(name: str) -> tuple[str | int, ...]:
    """Text and numbers by turns, so that frame2 comes before frame10."""
    parts = _NUMBER.split(name.lower())
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts))


def counters(names: list[str]) -> list[list[int]]:
    """For each place in the names where a number varies, the values that it takes."""
    numbers = [[int(number) for number in _NUMBER.findall(name)] for name in names]
    if len(set(map(len, numbers))) > 1:
        return []
    places = [sorted(set(place)) for place in zip(*numbers, strict=True)]
    return [values for values in places if len(values) > 1]
