"""Find each input of `bpr solve`: in the file that its flag names, or else in DATA."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.vectors import SignalField
from bpr_cli.files.arrays import ArrayFile, split_spec
from bpr_cli.files.frames.folder import PICTURE_SUFFIXES
from bpr_cli.files.frames.reading import open_frames
from bpr_cli.files.frames.stack import FrameLayout
from bpr_cli.files.text.cells import parse_cell
from bpr_cli.files.variables import Reading, prefer_complete, settle, widen


@dataclass(frozen=True)
class Source:
    """A variable that the user named, with the ways to read it."""

    label: str
    readings: list[Reading]
    notices: list[str] = field(default_factory=list)
    """Those of the whole command."""

    def __str__(self) -> str:
        """Its name and shape, and what was skipped to arrive at that shape."""
        reading = self.readings[0]
        notes = "; ".join(n.removeprefix(f"{self.label}: ").rstrip(".") for n in reading.notices)
        return f"{self.label} is {show_shape(reading.values.shape)}{f' ({notes})' * bool(notes)}"

    def flat(self) -> "Source":
        """With at most two dimensions."""
        if (first := self.readings[0]).values.ndim <= 2:  # as all text has
            return self
        flat = replace(self, readings=[replace(first, values=first.values.squeeze())])
        if flat.readings[0].values.ndim > 2:
            raise InputError(
                f"{flat}, but a vector or a matrix is needed. Reshape it to two dimensions: for a "
                "stack of frames, one row per frame."
            )
        return flat

    def settled(self, readings: list[Reading] | None = None) -> Reading:
        """The one reading among these, or among its complete ones. The user is told of it."""
        reading = settle(self.label, readings or prefer_complete(self.readings))
        self.notices.extend(reading.notices)
        return reading


class Sources:
    """The files of one command, each opened once, and the variables taken from them."""

    def __init__(self, data: str | None) -> None:
        self.notices: list[str] = []
        self.paths: list[Path] = []
        self._files: dict[Path, ArrayFile] = {}
        self._used: set[tuple[Path, str]] = set()
        self._data = None if data is None else self._open_data(data)

    def spec(self, name: str) -> str | None:
        """DATA's variable as FILE:NAME, if it has one."""
        found = self._data and self._data.find(name)
        return self._data.label(found) if self._data and found else None

    def named(self, spec: str, usual_name: str) -> Source:
        path, chosen = split_spec(spec)
        file = self._open(path)
        return self._read(file, file.choose(chosen, usual_name), None if chosen else usual_name)

    def optional(self, spec: str | None, name: str) -> Source | None:
        """The vector or matrix that `spec` names, or else DATA's variable `name` if it has one."""
        if spec is not None:
            return self.named(spec, name).flat()
        found = self._data and self._data.find(name)
        return self._read(self._data, found, name).flat() if self._data and found else None

    def required(self, spec: str | None, name: str, flag: str) -> Source:
        if source := self.optional(spec, name):
            return source
        if self._data is None:
            raise InputError(f"Give {flag} FILE, or a DATA file with a variable '{name}'.")
        raise InputError(
            f"{self._data.path} has no variable '{name}'. It holds: {self._data.listing()}. "
            f"Choose one with {flag} {self._data.label('NAME')}, or give {flag} FILE."
        )

    def per_pixel(
        self, spec: str, name: str, count: int, layout: FrameLayout, channel: str | None
    ) -> Source:
        """As `named`, where `spec` may also be one picture or `count` of them, as frames are."""
        path = split_spec(spec)[0]
        if not (path.is_dir() or path.suffix.lower() in PICTURE_SUFFIXES):
            return self.named(spec, name)
        layout, frames = FrameLayout(polarity=layout.polarity), None
        with suppress(InputError):
            frames = open_frames(spec, 1, layout, channel=channel, may_be_grey=True)
        frames = frames or open_frames(spec, count, layout, channel=channel, may_be_grey=True)
        self.paths += frames.files
        reading = Reading(widen(frames.read()), tuple(frames.notices))
        return Source(frames.label, [reading], self.notices)

    def field(self) -> SignalField | None:
        """Whether DATA says that the signal is real or complex."""
        if not (source := self.optional(None, "is_complex")):
            return None
        flag = source.readings[0].values
        if flag.size != 1 or flag.item() not in (0, 1):
            raise InputError(f"{source.label} must be one value: 1 for a complex signal, else 0.")
        return "complex" if flag.item() else "real"

    def point_out_spares(self) -> None:
        """One of the variables that were not used may be the threshold."""
        for path, file in self._files.items():
            spare = [name for name in file.variables if (path, name) not in self._used]
            if spare and file.has_names:
                self.notices.append(
                    f"No threshold was given, and these in {path} were not used: "
                    f"{file.listing(spare)}. If one is the threshold, add --threshold "
                    f"{file.label('NAME')}."
                )

    def _read(self, file: ArrayFile, found: str, sought: str | None) -> Source:
        if sought and "/" in found:
            self.notices.append(f"{file.label(found)} is used as '{sought}'.")
        self._used.add((file.path, found))
        return Source(file.label(found), file.read(found), self.notices)

    def _open(self, path: Path) -> ArrayFile:
        if path not in self._files:
            self._files[path] = ArrayFile(path)
            self.paths.append(path)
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


def as_threshold(spec: str | None) -> Source | None:
    """What --threshold gives, if that is a number and no file."""
    if spec is None:
        return None
    with suppress(ValueError):
        return Source("--threshold", [Reading(np.array(float(spec)))])
    if os.path.exists(split_spec(spec)[0]):
        return None
    if "," in spec and parse_cell(spec) is not None:
        raise InputError(f"--threshold {spec}: write it with a decimal point and no commas.")
    raise InputError(
        f"--threshold {spec} is not a number, an existing file or the word 'median'. Check its "
        "spelling."
    )
