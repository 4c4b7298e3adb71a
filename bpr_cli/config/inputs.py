"""The files that a config names, each read once."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bpr_cli.config.sections import Variant
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.simulation.sensing import MatrixFile
from bpr_cli.core.simulation.signals import Image, SignalFile
from bpr_cli.files.access import hash_files
from bpr_cli.files.arrays import read_array, split_spec
from bpr_cli.files.images import read_image
from bpr_cli.files.variables import check_entries


@dataclass(frozen=True, eq=False)
class Input:
    values: np.ndarray
    digest: str
    """Of the values, so that a file that is moved or saved again counts as the same."""


class Inputs:
    def __init__(self) -> None:
        self.notices: list[str] = []
        self.file_hashes: dict[str, str] = {}
        self._read: dict[tuple[str, object], Input] = {}

    def note(self, *notices: str) -> None:
        self.notices += [notice for notice in notices if notice not in self.notices]

    def of(self, variant: Variant) -> Input | None:
        """The data of a signal or sensing model; None if it needs none."""
        options = variant.options
        identity: tuple[str, object]
        if isinstance(options, Image):
            key, identity = "source", (options.source, options.size)
        elif isinstance(options, SignalFile | MatrixFile):
            key, identity = "path", (options.path, type(options))
        else:
            return None
        if identity not in self._read:
            with variant.located():
                try:
                    self._read[identity] = self._load(options)
                except InputError as error:
                    raise OptionError(key, str(error)) from None
        return self._read[identity]

    def _load(self, options: Image | SignalFile | MatrixFile) -> Input:
        if isinstance(options, Image):
            spec = options.source
            values, notices = read_image(spec, None if options.size == "none" else options.size)
            # Shrinking rounds differently on different processors; shards must agree on the digest.
            values = np.round(values * 2**16) / 2**16
        else:
            spec = options.path
            values, notices = read_array(spec, "x" if isinstance(options, SignalFile) else "A")
            values = _checked(spec, values)
        self.note(*notices)
        if spec != "camera":
            self.file_hashes |= hash_files(
                [Path(spec) if isinstance(options, Image) else split_spec(spec)[0]]
            )
        digest = hashlib.sha256(f"{values.shape}{values.dtype}".encode())
        digest.update(values.data)
        return Input(values, digest.hexdigest()[:16])


def _checked(spec: str, values: np.ndarray) -> np.ndarray:
    check_entries(spec, values)
    if not 1e-60 < np.abs(values).max() < 1e60:
        raise InputError(f"{spec}: its largest entry is outside 1e-60 to 1e60. Rescale it.")
    return np.ascontiguousarray(values if np.iscomplex(values).any() else values.real)
