"""What the user says of a stack of frames, and what its files say before they are loaded."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.options import Count, Options
from bpr_cli.files.variables import Piece, show_shape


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

    @property
    def size(self) -> tuple[int, int] | None:
        return (self.rows, self.columns) if self.rows and self.columns else None


@dataclass(frozen=True)
class Expected:
    """What the instrument says that the stack holds."""

    count: int
    exposures: int
    layout: FrameLayout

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
class Stack:
    """An array of frames that is yet to be read. Reading it may add to its notices."""

    label: str
    shape: tuple[int, ...]
    pieces: Callable[[], Iterator[Piece]]
    files: list[Path]
    notices: list[str] = field(default_factory=list)
    is_paged: bool = True  # its format makes the first axis the frames
    groups: tuple[int, ...] = ()  # how names or metadata nest the pages, outermost first

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)


def run_of_frames(start: int, frames: np.ndarray) -> Piece:
    """Whole frames, from number `start` on, as a piece of a stack."""
    count, rows, columns = frames.shape
    return (slice(start, start + count), slice(0, rows), slice(0, columns)), frames


def check_same_size(
    label: str, size: tuple[int, ...], first_label: str, first_size: tuple[int, ...]
) -> None:
    if size != first_size:
        raise InputError(
            f"The frames are of mixed sizes: {label} is {show_shape(size)}, but {first_label} is "
            f"{show_shape(first_size)}. Remove what is not a frame, or crop all frames alike."
        )
