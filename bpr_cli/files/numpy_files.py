"""The variables of .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from bpr_cli.core.errors import InputError
from bpr_cli.files.variables import Piece, Variable, refusal_for, regions

_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def list_npy(path: Path) -> dict[str, Variable]:
    """The one array of a .npy file, under the empty name."""
    return {"": _describe(lambda: path.open("rb"))}


def list_npz(path: Path) -> dict[str, Variable]:
    """The arrays of a .npz file."""
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if _WORKBOOK_MEMBERS.intersection(members):
        raise InputError(f"{path} is a spreadsheet workbook. Save the sheet as CSV.")
    arrays = [member for member in members if member.endswith(".npy")]
    if not arrays:
        raise InputError(
            f"{path} is a zip archive with no NumPy arrays. Unpack it, or use numpy.savez."
        )
    return {
        member.removesuffix(".npy"): _describe(partial(_open_member, path, member))
        for member in arrays
    }


@contextmanager
def _open_member(path: Path, member: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        yield stream


def _describe(open_stream: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable:
    def load() -> np.ndarray:
        with open_stream() as stream:
            return npy.read_array(stream, allow_pickle=False)

    def pieces() -> Iterator[Piece]:
        with open_stream() as stream:
            stream.seek(start)
            for region in regions(shape[::-1] if is_fortran else shape):
                sides = [span.stop - span.start for span in region]
                data = stream.read(math.prod(sides) * dtype.itemsize)
                values = np.frombuffer(data, dtype).reshape(sides)
                yield (region[::-1], values.T) if is_fortran else (region, values)

    with open_stream() as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
        start = stream.tell()
    return Variable(shape, load, refusal_for(dtype), pieces)
