"""Which axes of a stack are pixels, and which reading each of its frames belongs to."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.frames.stack import Expected, Stored
from bpr_cli.files.pieces import Piece, Region, whole


@dataclass(frozen=True)
class Axes:
    """One way to see an array as frames."""

    label: str
    shape: tuple[int, ...]
    end: str  # where the axes that count frames are: "first" or "last"
    counting: tuple[int, ...]  # those axes, the slowest first
    pixels: tuple[int, ...]  # the axes of rows and of columns
    count: int
    is_interleaved: bool = False

    @property
    def size(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.pixels)

    @property
    def nesting(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.counting)

    @property
    def exposures(self) -> int:
        return math.prod(self.nesting) // self.count

    def describe(self) -> str:
        frames = " × ".join(f"{side:,}" for side in self.nesting) or "1"
        return f"{frames} frame{'s' * (frames != '1')} of {show_shape(self.size)}"

    def region(self, window: Region) -> Region:
        """The part of the array that holds a window of every frame."""
        spans = dict(zip(self.pixels, window, strict=True))
        return tuple(spans.get(axis, span) for axis, span in enumerate(whole(self.shape)))

    def place(self, piece: Piece) -> tuple[tuple[Any, ...], np.ndarray]:
        """A piece as frames, after the readings, rows and columns that they belong to."""
        region, values = piece
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"{self.label} is complex, but frames are bits, counts or recordings. Save the "
                "absolute values, and use --binarise amplitudes."
            )
        numbers = np.zeros(1, np.int64)
        for axis in self.counting:
            span = np.arange(region[axis].start, region[axis].stop)
            numbers = np.add.outer(numbers * self.shape[axis], span).ravel()
        readings = numbers % self.count if self.is_interleaved else numbers // self.exposures
        if least := {"b": np.uint8, "f": np.float32}.get(values.dtype.kind):
            values = values.astype(np.promote_types(values.dtype, least), copy=False)
        order = (*self.counting, *self.pixels)
        frames = np.moveaxis(values, order, range(-len(order), 0))
        rows, columns = (region[axis] for axis in self.pixels)
        return (readings, rows, columns), frames.reshape(-1, *frames.shape[-2:])


def arrange(stack: Stored, expected: Expected) -> Axes:
    """The one way in which the stack holds the instrument's frames."""
    layout = expected.layout
    end = layout.axis or ("first" if stack.has_pages else None)
    views = [view for view in _views(stack, expected.count) if end in (None, view.end)]
    sized = [view for view in views if layout.size in (None, view.size)]
    fitting = [view for view in sized if _holds(view, expected)]
    if not fitting:
        raise _mismatch(stack, expected, views)
    axes = fitting[0]
    # With a frame missing, 63 frames of 64 × 64 would pass for 64 frames of 63 × 64.
    rivals = fitting[1:] or [view for view in sized if _is_square(view) and not _is_square(axes)]
    if rivals and axes.counting:
        first, last = sorted([axes, rivals[0]], key=lambda view: view.end)
        raise InputError(
            f"{stack.label} is {show_shape(stack.shape)}, so its frames may be first "
            f"({first.describe()}) or last ({last.describe()}); {expected.describe()}. Say which "
            "in the instrument file, with 'frames: {axis: first}' or 'frames: {axis: last}'."
        )
    if not stack.has_pages:
        stack.note(f"{stack.label} is read as {axes.describe()}, with the frames {axes.end}.")
    return replace(axes, is_interleaved=_is_interleaved(stack, axes, expected))


def _views(stack: Stored, count: int) -> list[Axes]:
    """The stack with its frames first, and with them last."""
    shape = stack.shape
    # Axes of length 1 are channels or the like, unless the frames need them.
    axes = list(range(len(shape)))
    for axis in reversed(range(len(shape))):
        if shape[axis] == 1 and len(axes) > 3:
            axes.remove(axis)
    if not 2 <= len(axes) <= 4:
        raise InputError(
            f"{stack.label} is {show_shape(shape)}, but a stack of frames has three dimensions. "
            "Save it as frames × rows × columns. For frames in colour, give camera.channel."
        )
    return [
        Axes(stack.label, shape, "first", tuple(axes[:-2]), tuple(axes[-2:]), count),
        Axes(stack.label, shape, "last", tuple(axes[:1:-1]), tuple(axes[:2]), count),
    ]


def _holds(view: Axes, expected: Expected) -> bool:
    if len(view.nesting) == 2:
        return sorted(view.nesting) == sorted((expected.count, expected.exposures))
    return math.prod(view.nesting) in expected.totals


def _is_square(view: Axes) -> bool:
    return view.size[0] == view.size[1]


def _is_interleaved(stack: Stored, axes: Axes, expected: Expected) -> bool:
    if 1 in (axes.exposures, axes.count):
        return False
    repeated = (expected.exposures, expected.count)
    is_even = expected.exposures == expected.count
    if len(axes.nesting) == 2 and not is_even:
        return axes.nesting == repeated
    groups = stack.groups
    if len(groups) > 2 and groups[-1] != expected.exposures:  # such as scan, LED row, LED column
        groups = groups[0], math.prod(groups[1:])
    if expected.layout.exposures is None and repeated in (axes.nesting, groups):
        if stack.states_axes and not is_even:
            return True
        raise InputError(
            f"{stack.label} holds {expected.exposures:,} groups of {expected.count:,} frames. If "
            "the exposures of each reading follow one another, add 'frames: {exposures: "
            "consecutive}' to the instrument file. If each group has one exposure of every "
            "reading, add 'frames: {exposures: interleaved}'."
        )
    return expected.layout.exposures == "interleaved"


def _mismatch(stack: Stored, expected: Expected, views: list[Axes]) -> InputError:
    size, count = expected.layout.size, expected.count
    if size and (counted := [view for view in views if _holds(view, expected)]):
        return InputError(
            f"{stack.label} holds {counted[0].describe()}, but 'frames' in the instrument file "
            f"says {size[0]} rows and {size[1]} columns. Correct or remove them; if they are "
            "right, the frames are transposed or cropped."
        )
    fix = "Check that no frame is missing or extra, and that the instrument file is this stack's."
    totals = [math.prod(view.nesting) for view in views]
    if len(views[0].counting) == 0:
        fix = "Give all the frames, as a folder or as one stack of three dimensions."
    elif any(_holds(view, expected) for view in _views(stack, count)):
        other = "last" if views[0].end == "first" else "first"
        fix += f" If its {other} axis counts the frames, set 'frames: {{axis: {other}}}' there."
    elif expected.exposures == 1 and any(n > count and n % count == 0 for n in totals):
        fix += " If these are a photon counter's exposures, set the detector's frames there."
    has_colour_axis = len(stack.shape) > 3 and {3, 4} & set(stack.shape)
    if has_colour_axis or views[0].nesting == (3 * count,):
        fix += " If the frames are in colour, name the channel that was lit with camera.channel."
    held = " or ".join(dict.fromkeys(view.describe() for view in views))
    return InputError(
        " ".join([f"{stack.label} holds {held}, but {expected.describe()}.", *stack.notices, fix])
    )
