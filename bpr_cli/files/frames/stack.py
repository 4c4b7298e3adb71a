"""What the user says of a stack of frames, and the checks that all its formats share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bpr_cli.core.errors import InputError, OptionError, show_shape
from bpr_cli.core.operators.base import Shape
from bpr_cli.core.options import Count, Options
from bpr_cli.files.pixels import Pixels


class FrameLayout(Options):
    """How the frames are stored, where their file does not say."""

    name = "frames"

    rows: Count | None = None
    """The height of a frame, in pixels."""
    columns: Count | None = None
    """The width of a frame, in pixels."""
    packed: Literal["little", "big", "none"] | None = None
    """In a raw file, a byte's first pixel is its lowest bit, its highest, or the whole byte."""
    padding: Literal["rows", "frames", "none"] | None = None
    """What is filled up to whole bytes in packed bits. By default the file's size tells."""
    header: Annotated[int, Field(ge=0, le=10**9)] = 0
    """The bytes to skip at the start of each raw file."""
    trailer: Annotated[int, Field(ge=0, le=10**9)] = 0
    """The bytes to skip at the end of each raw file."""
    axis: Literal["first", "last"] | None = None
    """Which axis of an array counts the frames. By default its shape tells."""
    exposures: Literal["consecutive", "interleaved"] | None = None
    """A reading's exposures follow one another, or the whole sequence of readings is repeated."""
    polarity: Literal["stored", "displayed"] | None = None
    """Whether a TIFF that shows 0 as white, or has a palette, is taken by its numbers or look."""

    def validate_together(self) -> None:
        for key, other in (("rows", "columns"), ("columns", "rows")):
            if getattr(self, key) is None and (self.packed or getattr(self, other)):
                raise OptionError(key, "is required: a frame's size needs rows and columns.")
        if self.skipped and not self.packed:
            raise OptionError("packed", "is required: only raw files have a header or a trailer.")

    @property
    def size(self) -> tuple[int, int] | None:
        return (self.rows, self.columns) if self.rows and self.columns else None

    @property
    def skipped(self) -> int:
        return self.header + self.trailer


@dataclass(frozen=True)
class Request:
    """A stack, what the instrument says that it holds, and the notices from reading it."""

    path: Path
    variable: str | None
    count: int
    exposures: int
    layout: FrameLayout
    colour: int | None  # the channel to take from frames in colour
    notices: list[str] = field(default_factory=list)

    @property
    def totals(self) -> set[int]:
        """The numbers of frames that will do: all the exposures, or their sums."""
        return {self.count, self.count * self.exposures}

    def describe(self) -> str:
        if self.exposures == 1:
            return f"the instrument takes {self.count:,}"
        return (
            f"the instrument takes {self.count * self.exposures:,} ({self.count:,} readings of "
            f"{self.exposures:,} exposures each), or {self.count:,} that hold counts"
        )

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)


class NoColoursError(InputError):
    """Raised with the label of grey frames."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} has no red, green and blue, but camera.channel asks for one. Leave it "
            "out, or if the frames are a colour camera's mosaic, add camera.bayer, as in 'bayer: "
            "rggb'."
        )


def colour_axis(label: str, shape: Shape) -> int:
    """The axis of red, green and blue, which alpha may follow."""
    found = [i for i, side in enumerate(shape) if side == 3]
    found = found or [i for i, side in enumerate(shape) if side == 4]
    if not found:
        raise NoColoursError(label)
    if len(found) > 1 and (found != [0, len(shape) - 1] or len(shape) < 3):
        raise InputError(
            f"{label} is {show_shape(shape)}, so several axes may hold its colours. Save the "
            "channel that was lit, and leave out camera.channel."
        )
    return found[-1]


def as_frame(path: Path, pixels: Pixels, colour: int | None, request: Request) -> np.ndarray:
    """The chosen channel of (rows, columns, channels), or the only one that says anything."""
    if pixels.is_lossy:
        request.note(
            f"{request.path}: JPEG and its like change pixel values. Prefer the camera's own "
            "files, or TIFF or PNG."
        )
    if pixels.orientation != 1:
        request.note(
            f"{request.path}: the orientation tag is ignored, and rows and columns are taken as "
            "stored."
        )
    samples, channels = pixels.samples, pixels.samples.shape[-1]
    if colour is not None and channels < 3:
        raise NoColoursError(path)
    if colour is not None or channels == 1:
        return samples[..., colour or 0]
    has_alpha = channels in (2, 4) and (samples[..., -1] == samples[0, 0, -1]).all()
    if (samples[..., : channels - has_alpha] != samples[..., :1]).any():
        raise InputError(
            f"{path} has {channels} channels that differ, but a frame has one value per pixel. "
            "Name the one that was lit with camera.channel in the instrument file, as in "
            "'camera: {channel: green}'. Colour frames take no camera.bayer."
        )
    request.note(f"{request.path}: its channels hold one grey picture, which is used.")
    return samples[..., 0]


def check_alike(label: str, size: Shape, first_label: str, first_size: Shape) -> None:
    if size != first_size:
        raise InputError(
            f"The frames are of mixed sizes: {label} is {show_shape(size)}, but {first_label} is "
            f"{show_shape(first_size)}. Remove what is not a frame, or crop all frames alike."
        )
