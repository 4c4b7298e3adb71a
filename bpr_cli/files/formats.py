"""The table of array formats. A new one is a function that lists its variables, and a row here."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bpr_cli.files.access import open_input, read_head
from bpr_cli.files.matlab import list_mat
from bpr_cli.files.matrix_market import list_matrix_market
from bpr_cli.files.numpy_files import list_npy, list_npz
from bpr_cli.files.variables import Variable


@dataclass(frozen=True)
class Format:
    kind: str  # for messages
    magic: bytes  # a pattern for the first bytes of the unpacked file
    list_variables: Callable[[Path], dict[str, Variable]] | None = None
    advice: str = ""  # for a format that is recognised only to be refused
    is_text: bool = False  # so it may be in any encoding
    has_structs: bool = False  # whose fields are written with a dot


def _list_hdf5(path: Path) -> dict[str, Variable]:
    from bpr_cli.files.hdf5 import list_hdf5  # h5py is slow to import

    return list_hdf5(path)


# Five integers (type, rows, columns, complex or not, the name's length), then the name.
_MAT4 = (
    rb"([\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0"
    rb"|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0[\x02-\x40])[A-Za-z_]\w*\0"
)

NPY = Format("a .npy file", rb"\x93NUMPY", list_npy)
MAT5 = Format(
    "a MAT file", rb"MATLAB 5.0 MAT-file|.{124}(\0\x01IM|\x01\0MI)", list_mat, has_structs=True
)
HDF5 = Format("an HDF5 file", rb"\x89HDF\r\n\x1a\n", _list_hdf5)
TABLE = Format("text", rb"", is_text=True)
_FORMATS = (
    NPY,
    Format("a .npz file", rb"PK\x03\x04|PK\x05\x06", list_npz),
    MAT5,
    Format("a MAT v7.3 file", rb"MATLAB 7.3 MAT-file", _list_hdf5, has_structs=True),
    Format("a MAT v4 file", _MAT4, list_mat),
    HDF5,
    Format("Matrix Market", rb"(?i)%%?MatrixMarket", list_matrix_market, is_text=True),
    Format("a spreadsheet workbook", rb"\xd0\xcf\x11\xe0", advice="Save the sheet as CSV."),
    Format(
        "a pickle, which can run code when loaded",
        rb"\x80[\x02-\x05]",
        advice="Save it with numpy.savez.",
    ),
    Format("compressed with Zstandard", rb"\x28\xb5\x2f\xfd", advice="Unpack it first."),
    Format(
        "in Octave's own text format",
        rb"# Created by Octave",
        advice="Save it with save('-v7', FILE).",
        is_text=True,
    ),
)


def recognise(path: Path) -> Format:
    """The format of a file, by its content. Whatever is not known is tried as a table."""
    head = read_head(path)
    letters = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    for known in _FORMATS:
        if re.match(known.magic, letters if known.is_text else head, re.DOTALL):
            return known
    # An HDF5 file may start with a user block of 512 bytes, or of twice or four times that, ...
    with open_input(path) as stream:
        for power in range(9, path.stat().st_size.bit_length()):
            stream.seek(2**power)
            if re.match(HDF5.magic, stream.read(8)):
                return HDF5
    return TABLE
