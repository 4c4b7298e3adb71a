"""A stack of frames that is read a region at a time: as a crop, or in tiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import dist, prod
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from bpr_cli.core.dataset.dataset import Dataset, Given, Recording, Setup
from bpr_cli.core.dataset.shapes import fit_to_stack, fitted_to_stack
from bpr_cli.core.dataset.validation import validated
from bpr_cli.core.errors import InputError, NoSignalError, OptionError, show_shape
from bpr_cli.core.numerics.mosaic import Mosaic, Region, show_region
from bpr_cli.core.operators.base import Operator, Shape
from bpr_cli.core.options import Options

# The joined picture is held in memory, and a TIFF for ImageJ ends at 4 GB.
MAX_PICTURE_PIXELS = 2**29

T = TypeVar("T", bound=Options)


class Tile(Options):
    name = "solve"

    tile: Annotated[int, Field(ge=16)] | Literal["auto", "none"] = "auto"
    """A tile's side in a frame's pixels, overlap included."""


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """Its arrays describe the whole frames. A crop is solved as if the camera had recorded it."""

    setup: Setup
    shape: Shape
    read: Callable[[Region, str], tuple[np.ndarray, list[str]]]
    """The values of a region that has this label, and notices."""
    recording: Recording
    """Of its values, only the label counts."""
    crop: Region | None = None
    side: int | None = None
    """Of a tile."""

    @property
    def _wanted(self) -> Region:
        return self.crop or (slice(0, self.shape[1]), slice(0, self.shape[2]))

    @cached_property
    def mosaic(self) -> Mosaic:
        return Mosaic(self._wanted, self.side or max(self.shape[1:]))

    def dataset(self, tile: Any = "auto") -> Dataset:
        """Of all that is wanted. If that takes tiles, of one of them, with this as its `tiled`."""
        asked, instrument = _asked(tile), self.setup.instrument
        if self.mosaic.shape != self.shape[1:] and (
            reason := instrument.crop_refusal(self.mosaic.shape)
        ):
            raise InputError(f"--crop: {reason}")
        side = instrument.tile_side(self.mosaic.shape)
        if side is None:
            refuse_tiles(tile)
        view = replace(self, side=side if asked == "auto" else None if asked == "none" else asked)
        if len(view.mosaic.regions) == 1:
            return self.part(self._wanted)
        refusals = []
        for j in view.from_the_middle():
            try:
                sample = view.part(view.mosaic.regions[j])
            except NoSignalError as error:
                refusals.append(error)
                continue
            found = replace(sample, tiled=view)
            if prod(found.picture_shape) > MAX_PICTURE_PIXELS:
                reason = f"the picture would be {show_shape(found.picture_shape)}, past the limit"
                raise OptionError(
                    "upsampling", f"{reason} of {MAX_PICTURE_PIXELS:,} pixels. Lower it, or --crop."
                )
            return found
        raise refusals[0]

    def from_the_middle(self) -> list[int]:
        """The tiles' numbers, outward."""
        grid = self.mosaic.grid
        places, middle = list(np.ndindex(grid)), [(count - 1) / 2 for count in grid]
        return sorted(range(len(places)), key=lambda j: dist(places[j], middle))

    def part(self, region: Region, calibration: Any = None) -> Dataset:
        """With the thresholds, the dark frame and the angles of its own place."""
        setup, recording, label = self.setup, self.recording, self.recording.values.label
        pairs = zip(region, self._wanted, strict=True)
        rows, columns = (slice(s.start - crop.start, s.stop - crop.start) for s, crop in pairs)
        operator = setup.instrument.for_region(self.mosaic.shape, (rows, columns), calibration)
        if tuple(span.stop - span.start for span in region) != self.shape[1:]:
            label = f"{label} ({show_region(region)})"
            detector, camera = self._cut(setup.detector, region), self._cut(setup.camera, region)
            setup = replace(setup, detector=detector, camera=camera)
        values, notices = self.read(region, label)
        threshold, scale = (
            given and given._replace(values=cut(given.values, region))
            for given in (recording.threshold, recording.frame_scale)
        )
        recording = replace(
            recording, values=Given(label, values), threshold=threshold, frame_scale=scale
        )
        dataset = validated(setup, operator, recording)
        is_recorded = recording.binarise or not setup.detector.outcomes.size
        if self.side and is_recorded and not (threshold or scale):
            dataset = _evenly_lit(setup, operator, recording) or dataset
        return replace(dataset, notices=[*notices, *dataset.notices])

    def _cut(self, options: T, region: Region) -> T:
        """With any values per pixel cut to the region."""
        arrays = {key: value for key, value in options if isinstance(value, np.ndarray)}
        fitted = {k: fitted_to_stack(k, value, self.shape, "first") for k, value in arrays.items()}
        own = {k: v for k, v in fitted.items() if v is not None and v.shape[1:] != (1, 1)}
        return options.model_copy(update={k: cut(v, region).ravel() for k, v in own.items()})


def _evenly_lit(setup: Setup, operator: Operator, recording: Recording) -> Dataset | None:
    """With the shading divided out of the recorded values, if they have any."""
    camera, (label, stored, _) = setup.camera, recording.values
    black, exposure = (
        fit_to_stack(key, np.asarray(camera.stated(key, otherwise)), stored.shape, "value", "first")
        for key, otherwise in (("black", 0.0), ("exposure", 1.0))
    )
    gamma = {"auto": 1.0, "srgb": 2.2}.get(str(camera.gamma)) or float(camera.gamma)
    signal, power = stored.real - black, gamma * (2 if recording.binarise == "amplitudes" else 1)
    if not (lights := setup.instrument.shading(operator, signal / exposure ** (1 / power))):
        return None
    frames = list(lights)
    signal[frames] /= list(lights.values())
    even = Given(label, np.where(stored.real >= camera.top, stored.real, signal + black))
    dataset = validated(setup, operator, replace(recording, values=even))
    dataset.notices.append(
        f"{label}: the uneven light of {len(frames) - 1} frames was divided out, "
        "and their dimmest parts count as dead."
    )
    return dataset


def cut(values: np.ndarray, region: Region) -> np.ndarray:
    """A region of values that broadcast to a stack."""
    return values if values.shape[1:] == (1, 1) else values[:, *region]


def _asked(tile: Any) -> int | Literal["auto", "none"]:
    try:
        return Tile.parse({"tile": tile}).tile
    except OptionError as error:  # it is no key of the instrument's file
        raise InputError(str(error)) from None


def refuse_tiles(tile: Any) -> None:
    if isinstance(_asked(tile), int):
        reason = (
            "these readings each depend on the whole signal, so they cannot be solved in tiles."
        )
        raise InputError(f"tile: {reason} Leave it out.")
