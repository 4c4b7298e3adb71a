"""Read and write arrays, whatever the format of the file."""

import io
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, guarded, read_head
from bpr_cli.files.atomic import write_atomic
from bpr_cli.files.encoding import NotTextError
from bpr_cli.files.matlab import list_mat
from bpr_cli.files.numpy_files import list_npy, list_npz
from bpr_cli.files.text.table import read_table
from bpr_cli.files.variables import (
    Piece,
    Reading,
    Variable,
    check_size,
    prefer_complete,
    settle,
    show_shape,
    widen,
)

_WRITABLE = (".npz", ".mat", ".h5", ".hdf5")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MOST_LISTED = 30
# The first bytes of formats that are not read. The last two would pass for a table of numbers.
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "a spreadsheet workbook. Save the sheet as CSV.",
    rb"\x80[\x02-\x05]": "a pickle, which can run code when loaded. Save it with numpy.savez.",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed. Unpack it first.",
    rb"# Created by Octave": "in Octave's own text format. Save it with save('-v7', FILE).",
    rb"%%MatrixMarket": "in Matrix Market format. Save it as .npy, .mat or a full CSV table.",
}


def split_spec(spec: str) -> tuple[Path, str | None]:
    """Split `FILE:NAME`. A colon in a drive letter or in an existing path is not a separator."""
    if os.path.exists(spec):
        return Path(spec), None
    drive = 2 if re.match(r"[A-Za-z]:[\\/]", spec) else 0
    colons = [i for i in reversed(range(max(drive, 1), len(spec))) if spec[i] == ":"]
    if not colons:
        return Path(spec), None
    colon = next((i for i in colons if os.path.exists(spec[:i])), colons[0])
    return Path(spec[:colon]), spec[colon + 1 :] or None


def read_array(spec: str, default_name: str) -> tuple[np.ndarray, list[str]]:
    """The float64 or complex128 array that `FILE` or `FILE:NAME` names, and notices about it.

    The shape is as stored. Text always gives two dimensions.
    """
    path, name = split_spec(spec)
    file = ArrayFile(path)
    name = file.choose(name, default_name)
    reading = settle(file.label(name), prefer_complete(file.read(name)))
    return reading.values, list(reading.notices)


class ArrayFile:
    """The variables of a file. A .npy or text file has one, whose name is empty."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, Variable] = {}
        self._kind, list_variables = _recognise(path)
        self._is_text = list_variables is None
        if list_variables is not None:
            with decoding(path, self._kind):
                self.variables = list_variables(path)

    @property
    def has_names(self) -> bool:
        return not self._is_text and "" not in self.variables

    def label(self, name: str) -> str:
        """How messages refer to a variable."""
        return f"{self.path}:{name}" if name else str(self.path)

    def listing(self, names: list[str] | None = None) -> str:
        """Variables with their shapes, for a message."""
        names = list(self.variables) if names is None else names
        shown = [f"{n} ({show_shape(self.variables[n].shape)})" for n in names[:_MOST_LISTED]]
        if len(names) > _MOST_LISTED:
            shown.append(f"{len(names) - _MOST_LISTED} more")
        return ", ".join(shown) or "nothing"

    def find(self, name: str) -> str | None:
        """The variable called `name`, at the top of the file or else in one group of it."""
        name = name.lstrip("/")
        if name in self.variables:
            return name
        nested = [full for full in self.variables if full.endswith(f"/{name}")]
        if len(nested) > 1:
            raise InputError(
                f"{self.path} has several variables called '{name}': {self.listing(nested)}. "
                f"Choose one in full, as in {self.label(nested[0])}."
            )
        return nested[0] if nested else None

    def choose(self, name: str | None, default_name: str) -> str:
        """The variable called `name`; without one, the default or the only numeric variable."""
        if not self.has_names:
            if name is None:
                return ""
            raise InputError(f"{self.path} holds one array, with no name. Leave out ':{name}'.")
        if found := self.find(name or default_name):
            return found
        numeric = [key for key, variable in self.variables.items() if not variable.refusal]
        if name is None and len(only := numeric or list(self.variables)) == 1:
            return only[0]
        raise InputError(
            f"{self.path} has no variable '{name or default_name}'. It holds: {self.listing()}. "
            f"Choose one with {self.label('NAME')}."
        )

    def read(self, name: str) -> list[Reading]:
        """Every way to read a variable: exactly one, unless the file is text."""
        label = self.label(name)
        if self._is_text:
            return [
                replace(reading, notices=tuple(f"{label}: {note}." for note in reading.notices))
                for reading in self._read_text()
            ]
        stored = self._load(name)
        with decoding(self.path, self._kind):
            return [Reading(widen(stored), stored=stored.dtype)]

    def numeric(self, name: str) -> Variable:
        """A variable of a binary file, once it is known to hold numbers."""
        variable = self.variables[name]
        if variable.refusal:
            raise InputError(f"{self.label(name)} {variable.refusal}")
        if 0 in variable.shape:
            raise InputError(f"{self.label(name)} is empty. Save it again with its values.")
        return variable

    def pieces(self, name: str) -> Iterator[Piece]:
        """A variable of a binary file as stored, a part at a time if its format allows."""
        variable = self.numeric(name)
        if variable.pieces is None:
            yield tuple(slice(0, side) for side in variable.shape), self._load(name)
        else:
            yield from guarded(variable.pieces, partial(decoding, self.path, self._kind))

    def _load(self, name: str) -> np.ndarray:
        variable = self.numeric(name)
        check_size(self.label(name), variable.shape)
        with decoding(self.path, self._kind):
            return variable.load()

    def _read_text(self) -> list[Reading]:
        try:
            return read_table(self.path)
        except NotTextError:
            raise InputError(
                f"{self.path} is cut off or damaged, or is in none of the formats that are read. "
                "Save it as .npy, .npz, .mat (v5 to v7.3), HDF5 or delimited text."
            ) from None


def holds_arrays(path: Path) -> bool:
    """Whether a file is in one of the binary formats for arrays."""
    try:
        return _recognise(path)[1] is not None
    except InputError:
        return False


def _recognise(path: Path) -> tuple[str, Callable[[Path], dict[str, Variable]] | None]:
    """The name of a file's format, and the function that lists its variables unless it is text."""
    head = read_head(path)
    for magic, refusal in _REFUSED.items():
        if re.match(magic, head):
            raise InputError(f"{path} is {refusal}")
    if head.startswith(b"\x93NUMPY"):
        return "a .npy file", list_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "a .npz file", list_npz
    if head.startswith(b"MATLAB 5.0 MAT-file") or head[124:] in (b"\0\1IM", b"\1\0MI"):
        return "a MAT file", list_mat
    # A user block hides the HDF5 signature, so there the suffix has to speak for it.
    is_hidden = b"\0" in head and path.suffix.lower() in (".h5", ".hdf5")
    if is_hidden or head.startswith((_HDF5_MAGIC, b"MATLAB 7.3 MAT-file")):
        from bpr_cli.files.hdf5 import list_hdf5

        return "an HDF5 or MAT v7.3 file", list_hdf5
    return "text", None


def check_writable_format(path: Path) -> None:
    """Refuse a suffix that `write_arrays` does not write."""
    if path.suffix.lower() not in _WRITABLE:
        raise InputError(
            f"{path} cannot hold several named arrays. End the name with one of: "
            f"{', '.join(_WRITABLE)}."
        )


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write named arrays atomically, in the format that the suffix names."""
    check_writable_format(path)
    buffer = io.BytesIO()
    named: dict[str, Any] = dict(arrays)
    if path.suffix.lower() == ".npz":
        np.savez(buffer, **named)
    elif path.suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(buffer, named, oned_as="column")
    else:
        import h5py

        with h5py.File(buffer, "w") as file:
            file.update(named)
    write_atomic(path, buffer.getvalue())
