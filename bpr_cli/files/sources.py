"""Find each input of `bpr solve`: in the file that its flag names, or else in DATA."""

import os
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.core.vectors import SignalField
from bpr_cli.files.arrays import ArrayFile, split_spec
from bpr_cli.files.columns import read_exposures
from bpr_cli.files.shapes import Source, as_source
from bpr_cli.files.text.cells import parse_cell
from bpr_cli.files.variables import Reading

_FIELD_VARIABLE = "is_complex"


class Sources:
    """The files of one command, each opened once, and the variables taken from them."""

    def __init__(self, data: str | None) -> None:
        self.notices: list[str] = []
        self._files: dict[Path, ArrayFile] = {}
        self._used: set[tuple[Path, str]] = set()
        self._data = None if data is None else self._open_data(data)

    @property
    def paths(self) -> list[Path]:
        return list(self._files)

    def has(self, name: str) -> bool:
        """Whether DATA has this variable."""
        return self._data is not None and self._data.find(name) is not None

    def spec(self, name: str) -> str | None:
        """DATA's variable as FILE:NAME, if it has one."""
        found = self._data and self._data.find(name)
        return self._data.label(found) if self._data and found else None

    def optional(self, spec: str | None, name: str) -> Source | None:
        """The variable that `spec` names, or else DATA's variable `name` if there is one."""
        if spec is not None:
            return as_source(*self.whole(spec, name))
        if self._data and (found := self._data.find(name)):
            return as_source(*self._read(self._data, found, None, name))
        return None

    def whole(self, spec: str, name: str) -> tuple[str, list[Reading]]:
        """The label and the readings of a variable of any number of dimensions."""
        path, chosen = split_spec(spec)
        file = self._open(path)
        return self._read(file, file.choose(chosen, name), chosen, name)

    def _read(
        self, file: ArrayFile, found: str, chosen: str | None, name: str
    ) -> tuple[str, list[Reading]]:
        if chosen is None and "/" in found:
            self.notices.append(f"{file.label(found)} is used as '{name}'.")
        self._used.add((file.path, found))
        return file.label(found), file.read(found)

    def required(self, spec: str | None, name: str, flag: str) -> Source:
        """As `optional`, for a variable that has to be there."""
        if source := self.optional(spec, name):
            return source
        if self._data is None:
            raise InputError(f"Give {flag} FILE, or a DATA file with a variable '{name}'.")
        raise InputError(
            f"{self._data.path} has no variable '{name}'. It holds: {self._data.listing()}. "
            f"Choose one with {flag} {self._data.label('NAME')}, or give {flag} FILE."
        )

    def exposures(self, spec: str) -> np.ndarray:
        self._open(split_spec(spec)[0])
        values, notices = read_exposures(spec)
        self.notices += [notice for notice in notices if notice not in self.notices]
        return values

    def threshold(self, spec: str | None) -> Source | None:
        """As `optional`, where `spec` may also be a number."""
        return (self.number(spec) if spec is not None else None) or self.optional(spec, "tau")

    def number(self, spec: str) -> Source | None:
        """What --threshold gives, if that is a number; None if it is a file."""
        try:
            return Source("--threshold", [Reading(np.array(float(spec)))])
        except ValueError:
            if "," in spec and parse_cell(spec) is not None and not os.path.exists(spec):
                raise InputError(
                    f"--threshold {spec}: write the number with a decimal point and no commas."
                ) from None
        if not os.path.exists(split_spec(spec)[0]):
            raise InputError(
                f"--threshold {spec} is not a number, an existing file or the word 'median'. "
                "Check its spelling."
            )
        return None

    def field(self) -> SignalField | None:
        """Whether DATA says that the signal is real or complex."""
        source = self.optional(None, _FIELD_VARIABLE)
        if source is None:
            return None
        flag = source.readings[0].values
        if flag.size != 1 or flag.item() not in (0, 1):
            raise InputError(f"{source.label} must be one value: 1 for a complex signal, else 0.")
        return "complex" if flag.item() else "real"

    def unused_notices(self) -> list[str]:
        """Name the spare variables, of which one may be the threshold."""
        notices = []
        for path, file in self._files.items():
            spare = [name for name in file.variables if (path, name) not in self._used]
            if spare and file.has_names:
                notices.append(
                    f"No threshold was given, and these in {path} were not used: "
                    f"{file.listing(spare)}. If one is the threshold, add --threshold "
                    f"{file.label('NAME')}."
                )
        return notices

    def _open(self, path: Path) -> ArrayFile:
        if path not in self._files:
            self._files[path] = ArrayFile(path)
        return self._files[path]

    def _open_data(self, spec: str) -> ArrayFile:
        path, name = split_spec(spec)
        file = self._open(path)
        if name is not None and (part := file.within(name)):
            return part
        if name is not None:
            raise InputError(
                f"DATA is a whole file, a struct or a group, so leave ':{name}' out of {spec}. It "
                f"holds: {file.listing()}. To choose a variable, use --matrix, --bits, "
                "--threshold or --truth with FILE:NAME."
            )
        if not file.has_names:
            raise InputError(
                f"{path} has no named variables, but DATA is a .npz, .mat or HDF5 file with A, y "
                "and tau. Give single arrays with --matrix FILE and --bits FILE."
            )
        return file
