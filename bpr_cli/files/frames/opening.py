"""One file as a stack, whatever its format."""

import io
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.arrays import ArrayFile
from bpr_cli.files.compression import is_compressed, open_unpacked, unpacked_head, unpacked_size
from bpr_cli.files.formats import recognise
from bpr_cli.files.frames.packed import open_packed
from bpr_cli.files.frames.pictures import PICTURE_SUFFIXES, open_picture, open_tiff
from bpr_cli.files.frames.stack import Expected, Stack
from bpr_cli.files.pixels import TIFF_MAGIC
from bpr_cli.files.variables import Piece, check_size

_DEFAULT_NAME = "y"


def open_file(path: Path, name: str | None, expected: Expected) -> Stack:
    if recognise(path).list_variables:
        return _open_array(path, name, expected)
    if name is not None:
        raise InputError(f"{path} has no named variables. Leave out ':{name}'.")
    if unpacked_head(path).startswith(TIFF_MAGIC):
        if is_compressed(path):
            raise InputError(f"{path} is a TIFF inside a compressed file. Unpack it first.")
        return open_tiff(path, expected.layout)
    # Raw bits may start like anything, so the short signatures of other images prove nothing.
    if path.suffix.lower() in PICTURE_SUFFIXES:
        return open_picture(path)
    if expected.layout.packed is None:
        raise InputError(
            f"{path} is not a TIFF, NumPy, MAT or HDF5 file. If it holds raw frames, say how in "
            "the instrument file, as in 'frames: {rows: 128, columns: 128, packed: little}'. "
            "'packed' is little if a byte's first pixel is its lowest bit, big if it is the "
            "highest, and none for a byte per pixel."
        )
    size = unpacked_size(path, 2 * max(expected.totals) * math.prod(expected.layout.size or ()))
    return open_packed(str(path), path, size, partial(open_unpacked, path), expected)


def _open_array(path: Path, name: str | None, expected: Expected) -> Stack:
    file = ArrayFile(path)
    if name is None and file.has_names and not file.find(_DEFAULT_NAME):
        stacks = [key for key, variable in file.variables.items() if len(variable.shape) > 2]
        name = stacks[0] if len(stacks) == 1 else None
    name = file.choose(name, _DEFAULT_NAME)
    label, shape = file.label(name), file.numeric(name).shape
    pieces = partial(file.pieces, name)
    if _is_packed(shape, expected):
        data = _as_bytes(label, shape, pieces())
        return open_packed(label, path, len(data), lambda: io.BytesIO(data), expected)
    return Stack(label, shape, pieces, [path], is_paged=False)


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


def _as_bytes(label: str, shape: tuple[int, ...], pieces: Iterator[Piece]) -> bytes:
    check_size(label, shape)
    data = np.empty(shape, np.uint8)
    for region, values in pieces:
        if values.dtype != np.uint8:
            raise InputError(
                f"{label} has the shape of packed bits, but holds {values.dtype.name} and not "
                "bytes. Save it as uint8, or correct 'frames' in the instrument file."
            )
        data[region] = values
    return data.tobytes()
