"""A file or a folder as a stack, whatever its format."""

import io
import math
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.arrays import ArrayFile, split_spec
from bpr_cli.files.formats import recognise
from bpr_cli.files.frames.folder import ARRAY_SUFFIXES, counters, frame_names
from bpr_cli.files.frames.packed import RawFile, open_raw, raw_file
from bpr_cli.files.frames.pictures import PICTURE_SUFFIXES, open_picture
from bpr_cli.files.frames.stack import (
    Expected,
    NoColoursError,
    Stored,
    check_same_size,
    colour_axis,
)
from bpr_cli.files.pieces import Pieces, Region
from bpr_cli.files.pixels import is_tiff

_DEFAULT_NAME = "y"


def open_stack(spec: str, expected: Expected) -> Stored:
    path, name = split_spec(spec)
    if not path.is_dir():
        return _open_file(path, name, expected)
    if name is not None:
        raise InputError(f"{path} is a folder, which has no variables. Leave out ':{name}'.")
    return _open_folder(path, expected)


def _open_file(path: Path, name: str | None, expected: Expected) -> Stored:
    is_raw = expected.layout.skipped > 0  # its header may start like anything
    if not is_raw and recognise(path).list_variables:
        return _open_array(path, name, expected)
    if name is not None:
        raise InputError(f"{path} has no named variables. Leave out ':{name}'.")
    if not is_raw and is_tiff(path):
        from bpr_cli.files.frames.tiff import open_pages  # tifffile is slow to import

        return open_pages(path, expected)
    # Raw bits may start like anything, so the short signatures of other images prove nothing.
    if not is_raw and path.suffix.lower() in PICTURE_SUFFIXES:
        return open_picture(path, expected)
    if expected.layout.packed is None:
        raise InputError(
            f"{path} is not a TIFF, NumPy, MAT or HDF5 file. If it holds raw frames, say how in "
            "the instrument file, as in 'frames: {rows: 128, columns: 128, packed: little}'. "
            "'packed' is little if a byte's first pixel is its lowest bit, big if it is the "
            "highest, and none for a byte per pixel."
        )
    return open_raw(str(path), [raw_file(path, expected)], expected)[0]


def _open_array(path: Path, name: str | None, expected: Expected) -> Stored:
    file = ArrayFile(path)
    if name is None and file.has_names and not file.find(_DEFAULT_NAME):
        stacks = [key for key in file.distinct() if len(file.variables[key].shape) > 2]
        name = stacks[0] if len(stacks) == 1 else None
    name = file.choose(name, _DEFAULT_NAME)
    label, variable = file.label(name), file.numeric(name)
    shape, files = variable.shape, list(dict.fromkeys([path, *variable.files]))
    if _is_packed(shape, expected):
        if (data := file.load(name)).dtype != np.uint8:
            raise InputError(
                f"{label} has the shape of packed bits, but holds {data.dtype.name} and not "
                "bytes. Save it as uint8, or correct 'frames' in the instrument file."
            )
        raw = RawFile(label, path, data.size, partial(io.BytesIO, data.tobytes()))
        return open_raw(label, [raw], expected)[0]
    if (colour := expected.colour) is None:
        return Stored(label, shape, files, partial(file.pieces, name), has_pages=False)
    if len(shape) < 3:
        raise NoColoursError(label)
    axis = colour_axis(label, shape)

    def pieces(window: Region) -> Pieces:
        window = (*window[:axis], slice(colour, colour + 1), *window[axis:])
        for region, values in file.pieces(name, window):
            yield region[:axis] + region[axis + 1 :], values.squeeze(axis)

    return Stored(label, shape[:axis] + shape[axis + 1 :], files, pieces, has_pages=False)


def _is_packed(shape: tuple[int, ...], expected: Expected) -> bool:
    """Whether an array has a shape that `numpy.packbits` gives to frames of the stated size."""
    layout = expected.layout
    if layout.packed in (None, "none") or layout.size is None:
        return False
    rows, columns = layout.size
    if layout.size in (shape[:2], shape[-2:]):
        return False
    is_flat = math.prod(shape) == max(shape)
    return is_flat or shape[-2:] == (rows, -(-columns // 8)) or shape[-1] == -(-rows * columns // 8)


def _open_folder(folder: Path, expected: Expected) -> Stored:
    notices: list[str] = []
    names = frame_names(folder, expected, notices)
    if names[0].lower().endswith(PICTURE_SUFFIXES + ARRAY_SUFFIXES):
        parts = [_open_file(folder / name, None, expected) for name in names]
    else:
        parts = open_raw(str(folder), [raw_file(folder / n, expected) for n in names], expected)
    for part in parts:
        if not part.has_pages and len(part.shape) != 2:
            raise InputError(
                f"{part.label} is {show_shape(part.shape)}, but an array in a folder must be one "
                "frame. If this is the whole stack, name the file and not its folder. If it is a "
                "frame in colour, give camera.channel."
            )
        check_same_size(part.label, part.shape[-2:], parts[0].label, parts[0].shape[-2:])
    lengths = [part.shape[0] if part.has_pages else 1 for part in parts]

    def pieces(window: Region) -> Pieces:
        first, done = None, 0
        for part, start, length in zip(parts, accumulate([0, *lengths]), lengths, strict=False):
            own = slice(max(window[0].start - start, 0), min(window[0].stop - start, length))
            if own.start >= own.stop:
                continue
            for place, values in part.pieces((own, *window[1:]) if part.has_pages else window[1:]):
                kind = "uint8" if values.dtype == bool else values.dtype.name
                if kind != (first := first or kind):
                    _check_types(stored, part, kind, parts[0], first)
                span = place[0] if part.has_pages else slice(0, 1)
                frames = values.reshape(-1, *values.shape[-2:])
                yield (slice(done + span.start, done + span.stop), *place[-2:]), frames
            done += own.stop - own.start
            for notice in part.notices:  # once for the folder, and not for each of its files
                stored.note(notice.replace(part.label, str(folder), 1))

    groups = (len(parts), lengths[0]) if set(lengths) != {1} else tuple(map(len, counters(names)))
    shape = sum(lengths), *parts[0].shape[-2:]
    files = [file for part in parts for file in part.files]
    stored = Stored(str(folder), shape, files, pieces, notices=notices, groups=groups)
    return stored


def _check_types(folder: Stored, part: Stored, kind: str, first: Stored, first_kind: str) -> None:
    """Another bit depth is another scale. MATLAB, though, stores whole numbers in any type."""
    is_matlab = part.files[0].suffix.lower() == ".mat"
    if part.has_pages or (kind[0] == first_kind[0] == "u" and not is_matlab):
        raise InputError(
            f"{part.label} holds {kind}, but {first.label} holds {first_kind}. "
            "Save all frames with the same bit depth."
        )
    folder.note(f"{folder.label} has both {first_kind} and {kind}. They are taken as on one scale.")
