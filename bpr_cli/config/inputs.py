"""The files that a config names, each read once."""

import hashlib
from dataclasses import dataclass
from importlib import resources

import numpy as np

from bpr_cli.config.sections import PICTURES, Variant
from bpr_cli.core.analysis.metrics import PEAK
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.options import Sourced
from bpr_cli.core.simulation.signals import Image, SignalFile
from bpr_cli.files.access import hash_files
from bpr_cli.files.arrays import read_array, split_spec
from bpr_cli.files.columns import QUANTITIES, read_pairs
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
        self._read: dict[str, Input] = {}

    def note(self, *notices: str) -> None:
        self.notices += [notice for notice in notices if notice not in self.notices]

    def of(self, variant: Variant) -> Input | None:
        """The data of a signal or sensing model; None if it needs none."""
        options = variant.options
        if not options.files:
            return None
        is_image = isinstance(options, Image)
        shaping = options.model_dump(exclude={"patch"}) if is_image else options.files
        identity = repr((type(options), shaping))
        if identity not in self._read:
            with variant.located():
                parts = [self._load(options, key, spec) for key, spec in options.files.items()]
            values = self._picture(options, *parts) if is_image else parts[0]
            digest = hashlib.sha256(f"{values.shape}{values.dtype}".encode())
            digest.update(values.data)
            self._read[identity] = Input(values, digest.hexdigest()[:16])
        return self._read[identity]

    def _load(self, options: Sourced, key: str, spec: str) -> np.ndarray:
        try:
            if isinstance(options, Image):
                path = str(resources.files("skimage.data") / "cell.png") if spec == "cell" else spec
                values, notices = read_image(path, None if options.size == "none" else options.size)
                notices = [notice.replace(path, spec, 1) for notice in notices]
            else:
                name = key if key != "path" else "x" if isinstance(options, SignalFile) else "A"
                values, notices = _read_numbers(spec, name.removeprefix("leds."))
        except InputError as error:
            raise OptionError(key, str(error)) from None
        self.note(*notices)
        if spec not in PICTURES:
            self.file_hashes |= hash_files([split_spec(spec)[0]])
        return np.ascontiguousarray(values)

    def _picture(
        self, image: Image, grey: np.ndarray, phase: np.ndarray | None = None
    ) -> np.ndarray:
        values = image.darkest + grey * (1 - image.darkest / PEAK)
        if phase is not None:
            if phase.shape != values.shape:
                from skimage.transform import resize

                phase = resize(phase, values.shape, order=1, mode="edge")
                self.note(f"{image.phase}: it was stretched to the size of {image.source}.")
            values = values * np.exp(1j * image.phase_range * phase / PEAK)
        # Resizing rounds differently with the processor and its threads; shards must agree on the
        # digest. Means of whole numbers can lie exactly between two steps, so they are snapped.
        return np.round(np.round(values * 2**30) / 2**14) / 2**16 + 0.0


def _read_numbers(spec: str, name: str) -> tuple[np.ndarray, list[str]]:
    if name in QUANTITIES:
        return read_pairs(spec, name)
    if name == "masks" and not split_spec(spec)[0].exists():
        raise InputError(f"{spec} does not exist. Give binary, phase or a file of masks.")
    values, notices = read_array(spec, name)
    check_entries(spec, values)
    if not 1e-60 < np.abs(values).max() < 1e60:
        raise InputError(f"{spec}: its largest entry is outside 1e-60 to 1e60. Rescale it.")
    return values if np.iscomplex(values).any() else values.real, notices
