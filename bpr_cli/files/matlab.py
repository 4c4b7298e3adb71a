"""The variables of MAT v5 files, which MATLAB writes with -v6 and -v7."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from bpr_cli.files.variables import Variable

_HEADER_BYTES = 128
_NUMERIC_CLASSES = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def list_mat(path: Path) -> dict[str, Variable]:
    """The variables of a MAT v5 file."""
    from scipy.io import whosmat

    _check_whole(path)
    return {
        name: Variable(shape, partial(_load, path, name), refusal_for_class(kind))
        for name, shape, kind in whosmat(path, appendmat=False)
        if not name.startswith("__")
    }


def refusal_for_class(kind: str) -> str | None:
    """Why a variable of this MATLAB class is not an array of numbers, if it is not."""
    if kind in _NUMERIC_CLASSES:
        return None
    if kind == "struct":
        return "is a MATLAB struct. Save its fields as variables: save(FILE, '-struct', NAME)."
    return f"is a MATLAB {kind} array, not numbers. Save it as a numeric matrix."


def _check_whole(path: Path) -> None:
    """SciPy lists a cut-off file without complaint, as if its last variables never existed."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
        position = _HEADER_BYTES
        while position + 8 <= size:
            stream.seek(position)
            _, length = struct.unpack(f"{order}II", stream.read(8))
            if length == 0:
                break
            position += 8 + length
    if position != size:
        raise EOFError("it ends inside a variable")


def _load(path: Path, name: str) -> np.ndarray:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    value = loadmat(path, appendmat=False, variable_names=[name])[name]
    if issparse(value):
        value = value.tocsc()
        value.check_format()  # toarray trusts the indices
        return value.toarray()
    return value
