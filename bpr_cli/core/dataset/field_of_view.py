"""A stack of frames that is read a region at a time: as a crop, or in tiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import dist, prod
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from bpr_cli.core.dataset.conversion import Conversion
from bpr_cli.core.dataset.dataset import Dataset, Setup
from bpr_cli.core.dataset.recording import Recording, fitted_to_stack
from bpr_cli.core.errors import InputError, NoSignalError, OptionError, show_shape
from bpr_cli.core.numerics.mosaic import Mosaic, Region, show_region
from bpr_cli.core.operators.base import Shape
from bpr_cli.core.options import Options

# The joined picture is held in memory, and a TIFF for ImageJ ends at 4 GB.
MAX_PICTURE_PIXELS = 2**29

T = TypeVar("T", bound=Options)


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """A crop is solved as if the camera had recorded it."""

    recording: Recording
    """Of the whole frames, but `read` gives its values."""
    shape: Shape
    read: Callable[[Region, str], tuple[np.ndarray, list[str]]]
    """The values of a region that has this label, and notices."""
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
        instrument, size = self.recording.setup.instrument, self.mosaic.shape
        if size != self.shape[1:] and (reason := instrument.crop_refusal(size)):
            raise InputError(f"--crop: {reason}")
        view = replace(self, side=tile_side(tile, instrument.tile_side(size)))
        if len(view.mosaic.regions) == 1:
            return self.part(self._wanted)
        refusals = []
        for j in view.from_the_middle():
            try:
                sample = replace(view.part(view.mosaic.regions[j]), tiled=view)
            except NoSignalError as error:
                refusals.append(error)
                continue
            if prod(sample.picture_shape) > MAX_PICTURE_PIXELS:
                reason = f"the picture would be {show_shape(sample.picture_shape)}, past the limit"
                raise OptionError(
                    "upsampling", f"{reason} of {MAX_PICTURE_PIXELS:,} pixels. Lower it, or --crop."
                )
            return sample
        raise refusals[0]

    def from_the_middle(self) -> list[int]:
        """The tiles' numbers, outward."""
        grid = self.mosaic.grid
        places, middle = list(np.ndindex(grid)), [(count - 1) / 2 for count in grid]
        return sorted(range(len(places)), key=lambda j: dist(places[j], middle))

    def part(self, region: Region, calibration: Any = None) -> Dataset:
        """With the thresholds, the dark frame and the angles of its own place."""
        whole, setup, label = self.recording, self.recording.setup, self.recording.label
        pairs = zip(region, self._wanted, strict=True)
        rows, columns = (slice(s.start - crop.start, s.stop - crop.start) for s, crop in pairs)
        operator = setup.instrument.for_region(self.mosaic.shape, (rows, columns), calibration)
        if tuple(span.stop - span.start for span in region) != self.shape[1:]:
            label = f"{label} ({show_region(region)})"
            detector, camera = self._cut(setup.detector, region), self._cut(setup.camera, region)
            setup = Setup(setup.instrument, detector, camera)
        values, notices = self.read(region, label)
        threshold = whole.threshold.within(region) if whole.threshold else None
        recording = replace(whole, setup=setup, label=label, values=values, threshold=threshold)
        dataset = Conversion(recording).dataset(operator, is_tile=bool(self.side))
        return replace(dataset, notices=[*notices, *dataset.notices])

    def _cut(self, options: T, region: Region) -> T:
        """With any values per pixel cut to the region."""
        arrays = {key: value for key, value in options if isinstance(value, np.ndarray)}
        fitted = {k: fitted_to_stack(k, value, self.shape, "first") for k, value in arrays.items()}
        own = {k: v for k, v in fitted.items() if v is not None and v.shape[1:] != (1, 1)}
        return options.model_copy(update={k: v[:, *region].ravel() for k, v in own.items()})


class _Tile(Options):
    name = "solve"

    tile: Annotated[int, Field(ge=16)] | Literal["auto", "none"]


def tile_side(tile: Any, suited: int | None) -> int | None:
    """The side that the option `tile` asks for. Where none is `suited`, there can be no tiles."""
    try:
        asked = _Tile.parse({"tile": tile}).tile
    except OptionError as error:  # it is no key of the instrument's file
        raise InputError(str(error)) from None
    if isinstance(asked, int) and suited is None:
        raise InputError(
            "tile: these readings each depend on the whole signal, so they cannot be solved in "
            "tiles. Leave it out."
        )
    return suited if asked == "auto" else None if asked == "none" else asked
