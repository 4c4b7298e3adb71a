"""Read arrays, whatever the format of the file."""

import copy
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.access import NotTextError, decoding, unpacked_size
from bpr_cli.files.formats import MAT5, NPY, TABLE, recognise
from bpr_cli.files.stored import Pieces, Region, Stored, check_size, sides, whole
from bpr_cli.files.text.table import read_table
from bpr_cli.files.variables import Reading, prefer, prefer_complete, settle, widen

_MOST_LISTED = 30
_MOST_UNPACKED_BYTES = 2**32 + 2**20  # the largest array, and room for headers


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
        self.path, self._root, self._format = path, "", recognise(path)
        self.is_table = self._format is TABLE
        if self._format not in (NPY, TABLE):  # the readers of the others skip to the end
            unpacked_size(path, _MOST_UNPACKED_BYTES)
        with decoding(path, self._format.kind):
            self.variables = self._format.list_variables(path)
        self.has_names = "" not in self.variables

    def label(self, name: str) -> str:
        """How messages refer to a variable."""
        return f"{self.path}:{self._shown(name)}" if name else str(self.path)

    def listing(self, names: list[str] | None = None) -> str:
        """Variables with their shapes, for a message."""
        names = list(self.variables) if names is None else names
        shown = [
            f"{self._shown(name)} ({show_shape(self.variables[name].shape)})"
            for name in names[:_MOST_LISTED]
        ]
        if len(names) > _MOST_LISTED:
            shown.append(f"{len(names) - _MOST_LISTED} more")
        return ", ".join(shown) or "nothing"

    def distinct(self) -> list[str]:
        """The names of the variables, with the first name only for one that links give several."""
        names = {self.variables[name].identity: name for name in reversed(self.variables)}
        return list(names.values())[::-1]

    def within(self, name: str) -> "ArrayFile | None":
        """The file as if it held nothing but the struct or group `name`, if it has that."""
        part = copy.copy(self)
        part._root = name.strip("/").replace(".", "/" if self._format.has_structs else ".") + "/"
        part.variables = {k: v for k, v in self.variables.items() if k.startswith(part._root)}
        return part if part.variables else None

    def find(self, name: str) -> str | None:
        """The variable called `name`, at the top of the file or else in one group or struct."""
        name = name.lstrip("/")
        if self._format.has_structs and name not in self.variables:
            name = name.replace(".", "/")
        if self._root + name in self.variables:
            return self._root + name
        # Structs beside a whole problem hold settings, whose x is more often a place than a truth.
        if self._format is MAT5 and {"A", "y"} <= self.variables.keys():
            return None
        nested = sorted((full for full in self.variables if full.endswith(f"/{name}")), key=len)
        beside = [other for other in nested if not other.startswith(nested[0].removesuffix(name))]
        if len({self.variables[other].identity for other in nested[:1] + beside}) > 1:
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
        if name is not None:
            if found := self.find(f"{name}/{default_name}"):  # it names a group or a struct
                return found
        else:
            only = prefer(self.distinct(), lambda key: not self.variables[key].refusal)
            if self._format is MAT5:
                only = prefer(only, lambda key: "/" not in key)
            if len(only) == 1:
                return only[0]
        raise InputError(
            f"{self.path} has no variable '{name or default_name}'. It holds: {self.listing()}. "
            f"Choose one with {self.label('NAME')}."
        )

    def read(self, name: str) -> list[Reading]:
        """Every way to read a variable: exactly one, unless the file is text."""
        if not self.is_table:
            with decoding(self.path, self._format.kind):
                stored = self.open(name).load()
                return [Reading(widen(stored), stored=stored.dtype)]
        try:
            return read_table(self.path)
        except NotTextError:
            raise InputError(
                f"{self.path} is cut off or damaged, or is in none of the formats that are read. "
                "Save it as .npy, .npz, .mat, HDF5 or delimited text."
            ) from None

    def open(self, name: str) -> Stored:
        """A variable of a binary file, if it holds numbers. A sparse one is read in full."""
        label, variable = self.label(name), self.variables[name]
        if variable.refusal:
            raise InputError(f"{label} {variable.refusal}")
        if 0 in variable.shape:
            raise InputError(f"{label} is empty. Save it again with its values.")

        def pieces(window: Region) -> Pieces:
            with decoding(self.path, self._format.kind):
                if variable.pieces:
                    yield from variable.pieces(window)
                elif variable.load:
                    check_size(label, variable.shape)
                    yield whole(sides(window)), _dense(variable.load())[window]

        files = list(dict.fromkeys([self.path, *variable.files]))
        return Stored(label, variable.shape, files, pieces)

    def _shown(self, name: str) -> str:
        return name.replace("/", ".") if self._format.has_structs else name


def _dense(values: Any) -> np.ndarray:
    if hasattr(values, "check_format"):
        values.check_format()  # toarray trusts the indices
    return values if isinstance(values, np.ndarray) else values.toarray()
