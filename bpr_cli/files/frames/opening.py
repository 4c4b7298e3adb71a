"""One file as a stack, whatever its format."""

import io
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import is_compressed, unpacked_head
from bpr_cli.files.arrays import ArrayFile
from bpr_cli.files.formats import recognise
from bpr_cli.files.frames.packed import RawFile, open_raw, raw_file
from bpr_cli.files.frames.pictures import PICTURE_SUFFIXES, open_pages, open_picture
from bpr_cli.files.frames.stack import Expected, Stored, colour_axis, no_colours
from bpr_cli.files.pixels import TIFF_MAGIC
from bpr_cli.files.variables import Piece, Region

_DEFAULT_NAME = "y"


def open_file(path: Path, name: str | None, expected: Expected) -> Stored:
    is_raw = expected.layout.skipped > 0  # its header may start like anything
    if not is_raw and recognise(path).list_variables:
        return _open_array(path, name, expected)
    if name is not None:
        raise InputError(f"{path} has no named variables. Leave out ':{name}'.")
    if not is_raw and unpacked_head(path).startswith(TIFF_MAGIC):
        if is_compressed(path):
            raise InputError(f"{path} is a TIFF inside a compressed file. Unpack it first.")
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
        return Stored(label, shape, files, pieces=partial(file.pieces, name))
    if len(shape) < 3:
        raise no_colours(label)
    axis = colour_axis(label, shape)

    def pieces(window: Region) -> Iterator[Piece]:
        window = (*window[:axis], slice(colour, colour + 1), *window[axis:])
        for region, values in file.pieces(name, window):
            yield region[:axis] + region[axis + 1 :], values.squeeze(axis)

    return Stored(label, shape[:axis] + shape[axis + 1 :], files, pieces=pieces)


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
