"""The variables of .npy and .npz files. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import open_unpacked
from bpr_cli.files.pieces import Pieces, Region, in_pieces, read_block
from bpr_cli.files.variables import Variable, check_size, refusal_for

_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SPARSE_MEMBERS = {
    *("format", "shape", "data", "_is_array"),
    *("indices", "indptr", "row", "col", "coords", "offsets"),
}


def list_npy(path: Path) -> dict[str, Variable]:
    """The one array of a .npy file, under the empty name."""
    return {"": _describe(partial(open_unpacked, path))}


def list_npz(path: Path) -> dict[str, Variable]:
    """The arrays of a .npz file. A sparse matrix from `save_npz` is one, under the empty name."""
    with open_unpacked(path) as stream, zipfile.ZipFile(stream) as archive:
        members = archive.namelist()
    if _WORKBOOK_MEMBERS.intersection(members):
        raise InputError(f"{path} is a spreadsheet workbook. Save the sheet as CSV.")
    arrays = [member for member in members if member.endswith(".npy")]
    if not arrays:
        raise InputError(
            f"{path} is a zip archive with no NumPy arrays. Unpack it, or use numpy.savez."
        )
    variables = {
        member.removesuffix(".npy"): _describe(partial(_open_member, path, member))
        for member in arrays
    }
    if {"format", "shape", "data"} <= variables.keys() <= _SPARSE_MEMBERS:
        return {"": _describe_sparse(path, variables)}
    return variables


def _describe_sparse(path: Path, members: dict[str, Variable]) -> Variable:
    def load() -> object:
        from scipy.sparse import load_npz

        with open_unpacked(path) as stream:
            return load_npz(stream)

    for name, member in members.items():
        check_size(f"{path}:{name}", member.shape)
    with _open_member(path, "shape.npy") as stream:
        return Variable(tuple(npy.read_array(stream).tolist()), load, members["data"].refusal)


@contextmanager
def _open_member(path: Path, member: str) -> Iterator[IO[bytes]]:
    with open_unpacked(path) as whole, zipfile.ZipFile(whole) as zip_, zip_.open(member) as stream:
        yield stream


def _describe(open_stream: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable:
    def pieces(window: Region) -> Pieces:
        with open_stream() as stream:
            stored = shape[::-1] if is_fortran else shape
            read = partial(read_block, stream, start, dtype, stored)
            yield from in_pieces(read, stored, window, is_transposed=is_fortran)
            stream.read(1)  # a checksum is verified only at the end

    with open_stream() as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
        start = stream.tell()
    return Variable(shape, refusal=refusal_for(dtype), pieces=pieces)
