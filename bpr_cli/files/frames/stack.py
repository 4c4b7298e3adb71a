"""What the user says of a stack of frames, and what its files say before they are loaded."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from bpr_cli.core.errors import InputError, OptionError, show_shape
from bpr_cli.core.options import Count, Options
from bpr_cli.files.pieces import Pieces, Region

COLOURS = ("red", "green", "blue")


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
class Expected:
    """What the instrument says that the stack holds."""

    count: int
    exposures: int
    layout: FrameLayout
    colour: int | None = None  # the channel to take from frames in colour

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


@dataclass
class Stored:
    """An array of frames that is yet to be read. Reading it may add to its notices."""

    label: str
    shape: tuple[int, ...]
    files: list[Path]
    pieces: Callable[[Region], Pieces]
    has_pages: bool = True  # so its first axis counts the frames, as an array's need not
    notices: list[str] = field(default_factory=list)
    groups: tuple[int, ...] = ()  # how names or metadata nest the pages, outermost first
    states_axes: bool = False  # so its groups count as an array's axes do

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


def colour_axis(label: str, shape: tuple[int, ...]) -> int:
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


def check_same_size(
    label: str, size: tuple[int, ...], first_label: str, first_size: tuple[int, ...]
) -> None:
    if size != first_size:
        raise InputError(
            f"The frames are of mixed sizes: {label} is {show_shape(size)}, but {first_label} is "
            f"{show_shape(first_size)}. Remove what is not a frame, or crop all frames alike."
        )
