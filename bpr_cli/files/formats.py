"""The variables of each array format. A new one is a function that lists them, and a row here."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from numpy.lib import format as npy

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import is_compressed, open_input, open_unpacked, read_head, read_text
from bpr_cli.files.stored import Pieces, Region, check_size, in_pieces, read_block
from bpr_cli.files.text.cells import shorten
from bpr_cli.files.variables import Variable, class_refusal, dtype_refusal, struct_refusal

_WORKBOOK = "a spreadsheet workbook. Save the sheet as CSV."
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SPARSE_MEMBERS = {
    *("format", "shape", "data", "_is_array"),
    *("indices", "indptr", "row", "col", "coords", "offsets"),
}
_NUMBER = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|[-+]?nan)"
_SPELLINGS = str.maketrans("d−", "e-")  # Fortran's exponent, and a typeset minus
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"\x80[\x02-\x05]": "a pickle, which can run code when loaded. Save it with numpy.savez.",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first.",
    rb"# Created by Octave": "in Octave's own text format. Save it with save('-v7', FILE).",
}


@contextmanager
def _open_npy(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    with open_unpacked(path) as content:
        if member is None:
            yield content
        else:
            with zipfile.ZipFile(content) as archive, archive.open(member) as stream:
                yield stream


def _npy(path: Path, member: str | None = None) -> Variable:
    """A .npy file, or one in a zip archive. Nothing is ever unpickled."""

    def pieces(window: Region) -> Pieces:
        with _open_npy(path, member) as stream:
            stored = shape[::-1] if is_fortran else shape
            read = partial(read_block, stream, start, dtype, stored)
            yield from in_pieces(read, stored, window, is_transposed=is_fortran)
            stream.read(1)  # a checksum is verified only at the end

    with _open_npy(path, member) as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
        start = stream.tell()
    return Variable(shape, dtype_refusal(dtype), pieces=pieces)


def _list_npz(path: Path) -> dict[str, Variable]:
    """A sparse matrix from `save_npz` is one variable, under the empty name."""

    def load_sparse() -> object:
        from scipy.sparse import load_npz

        with open_unpacked(path) as stream:
            return load_npz(stream)

    with open_unpacked(path) as stream:
        members = zipfile.ZipFile(stream).namelist()
    if _WORKBOOK_MEMBERS.intersection(members):
        raise InputError(f"{path} is {_WORKBOOK}")
    variables = {m.removesuffix(".npy"): _npy(path, m) for m in members if m.endswith(".npy")}
    if not variables:
        raise InputError(
            f"{path} is a zip archive with no NumPy arrays. Unpack it, or use numpy.savez."
        )
    if not {"format", "shape", "data"} <= variables.keys() <= _SPARSE_MEMBERS:
        return variables
    for name, member in variables.items():
        check_size(f"{path}:{name}", member.shape)
    with _open_npy(path, "shape.npy") as stream:
        shape = tuple(npy.read_array(stream).tolist())
    return {"": Variable(shape, variables["data"].refusal, load_sparse)}


def _list_mat(path: Path) -> dict[str, Variable]:
    """MAT v4, and v5, which MATLAB writes with -v6 and -v7. A struct's field is `struct/field`."""
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        with open_unpacked(path) as stream:
            return loadmat(stream, variable_names=[name])[name]

    with open_unpacked(path) as content:
        stream = io.BytesIO(content.read()) if is_compressed(path) else content
        listed = [entry for entry in whosmat(stream) if not entry[0].startswith("__")]
        # SciPy lists a cut-off file without complaint, but has then stepped past its end.
        if stream.tell() >= stream.seek(0, io.SEEK_END):
            raise EOFError("it ends inside a variable")
    variables = {}
    for name, shape, kind in listed:
        if kind != "struct":
            shape = tuple(map(int, shape))
            variables[name] = Variable(shape, class_refusal(kind), partial(load, name))
            continue
        try:  # only loading a struct tells its fields
            variables.update(_fields(name, load(name)))
        except Exception:  # it may be of no interest, so the other variables stay readable
            refusal = "is a struct that cannot be read. Save its arrays as variables of their own."
            variables[name] = Variable(shape, refusal)
    return variables


def _fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """A value from a MAT file, or every value within it if it is a struct."""
    if type(value).__name__.startswith("Matlab"):  # SciPy's objects and function handles
        yield name, Variable(value.shape, class_refusal("object"))
    elif not value.dtype.names:
        kind = {"U": "char", "O": "cell"}.get(value.dtype.kind, "double")
        yield name, Variable(value.shape, class_refusal(kind), lambda: value)
    elif value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value[field].item())
    else:
        refusal = struct_refusal(name, value.shape)
        for field in value.dtype.names:
            yield f"{name}/{field}", Variable(value.shape, refusal)


def _list_hdf5(path: Path) -> dict[str, Variable]:
    from bpr_cli.files.hdf5 import list_hdf5  # h5py is slow to import

    return list_hdf5(path)


def _list_matrix_market(path: Path) -> dict[str, Variable]:
    """The text is checked before SciPy gets it.

    SciPy drops the rest of a line from the first character that it does not expect, and fills in
    what a symmetric matrix lacks.
    """
    from scipy.io import mminfo, mmread

    text = read_text(path).lstrip().lower().replace("\xa0", " ")
    text = re.sub(r"\n[ \t]*(%.*)?(?=\n|\Z)", "", text)  # comments and blank lines
    banner, sizes, *entries = text.split("\n", 2)
    body = "".join(entries).translate(_SPELLINGS)
    # Read as real, an integer that is written 1e3 keeps its exponent.
    kinds = re.sub(r"\S*integer", "real", banner.split(maxsplit=1)[1])
    content = f"%%MatrixMarket {kinds}\n{sizes}\n{body}\n".encode()
    rows, columns, count, layout, field, symmetry = mminfo(io.BytesIO(content))
    if layout == "array" and symmetry != "general":
        count = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    numbers = 2 * (layout == "coordinate") + {"pattern": 0, "complex": 2}.get(field, 1)
    entry = r"[ \t]+".join([_NUMBER] * numbers)
    if body and (stray := re.search(rf"^(?![ \t]*{entry}[ \t]*$).*", body, re.MULTILINE)):
        raise InputError(
            f"{path}: the line '{shorten(stray[0])}' does not fit the header, by which a line has "
            f"{numbers} number{'s' * (numbers > 1)}. Part numbers by spaces, and write decimals "
            "with a point."
        )
    if (found := body.count("\n") + bool(body)) != count:
        raise EOFError(f"it has {found:,} entries, but its header says {count:,}")
    return {"": Variable((rows, columns), load=lambda: mmread(io.BytesIO(content)))}


def _list_table(path: Path) -> dict[str, Variable]:
    """Its shape is known only once it is read."""
    head = read_head(path)
    for magic, advice in _FOREIGN.items():
        if _starts_with(head, magic):
            raise InputError(f"{path} is {advice}")
    return {"": Variable(())}


class Format(NamedTuple):
    kind: str  # for messages
    magic: bytes  # a pattern for the first bytes of the unpacked file
    list_variables: Callable[[Path], dict[str, Variable]]  # a lone array has the empty name
    has_structs: bool = False  # whose fields are written with a dot


# Five integers (type, rows, columns, complex or not, the name's length), then the name.
_MAT4 = (
    rb"([\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0"
    rb"|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0[\x02-\x40])[A-Za-z_]\w*\0"
)
_MAT5 = rb"MATLAB 5.0 MAT-file|.{124}(\0\x01IM|\x01\0MI)"
_FORMATS = (
    NPY := Format("a .npy file", rb"\x93NUMPY", lambda path: {"": _npy(path)}),
    Format("a .npz file", rb"PK\x03\x04|PK\x05\x06", _list_npz),
    MAT5 := Format("a MAT file", _MAT5, _list_mat, has_structs=True),
    Format("a MAT v7.3 file", rb"MATLAB 7.3 MAT-file", _list_hdf5, has_structs=True),
    Format("a MAT v4 file", _MAT4, _list_mat),
    HDF5 := Format("an HDF5 file", rb"\x89HDF\r\n\x1a\n", _list_hdf5),
    Format("Matrix Market", rb"(?i)%%?MatrixMarket", _list_matrix_market),
)
TABLE = Format("text", rb"", _list_table)


def recognise(path: Path) -> Format:
    """The format of a file, by its content. Whatever is not known is tried as a table."""
    head = read_head(path)
    for known in _FORMATS:
        if _starts_with(head, known.magic):
            return known
    # An HDF5 file may start with a user block of 512 bytes, or of twice or four times that, ...
    with open_input(path) as stream:
        for power in range(9, path.stat().st_size.bit_length()):
            stream.seek(2**power)
            if re.match(HDF5.magic, stream.read(8)):
                return HDF5
    return TABLE


def _starts_with(head: bytes, magic: bytes) -> bool:
    """A format that is text may be in any encoding, so its letters are tried as well."""
    letters = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return any(re.match(magic, start, re.DOTALL) for start in (head, letters))
