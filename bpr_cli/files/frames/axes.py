"""Which axes of a stack are pixels, and which reading each of its frames belongs to."""

import math

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.frames.stack import Request
from bpr_cli.files.stored import Stored


class Axes:
    """An array seen as frames, with the axes that count them at one `end`: first or last."""

    def __init__(self, stack: Stored, end: str) -> None:
        axes = list(range(len(stack.shape)))
        # Axes of length 1 are channels or the like, unless the frames need them.
        for axis in axes[::-1]:
            if stack.shape[axis] == 1 and len(axes) > 3:
                axes.remove(axis)
        if not 2 <= len(axes) <= 4:
            raise InputError(
                f"{stack.label} is {show_shape(stack.shape)}, but a stack of frames has three "
                "dimensions. Save it as frames × rows × columns. For frames in colour, give "
                "camera.channel."
            )
        self.end = end
        self.counting = axes[:-2] if end == "first" else axes[:1:-1]  # the slowest first
        self.pixels = axes[-2:] if end == "first" else axes[:2]
        self.nesting = tuple(stack.shape[axis] for axis in self.counting)
        self.size = tuple(stack.shape[axis] for axis in self.pixels)
        self.total, self.is_square = math.prod(self.nesting), self.size[0] == self.size[1]

    def holds(self, request: Request) -> bool:
        if len(self.nesting) == 2:
            return sorted(self.nesting) == sorted((request.count, request.exposures))
        return self.total in request.totals

    def __str__(self) -> str:
        frames = " × ".join(f"{side:,}" for side in self.nesting) or "1"
        return f"{frames} frame{'s' * (frames != '1')} of {show_shape(self.size)}"


def arrange(stack: Stored, request: Request) -> tuple[Axes, np.ndarray]:
    """The one way in which the stack holds the instrument's frames, and each frame's reading."""
    first, last = Axes(stack, "first"), Axes(stack, "last")
    end = request.layout.axis or ("first" if stack.has_pages else None)
    views = [view for view in (first, last) if end in (None, view.end)]
    sized = [view for view in views if request.layout.size in (None, view.size)]
    if not (fitting := [view for view in sized if view.holds(request)]):
        raise _mismatch(stack, request, views)
    axes = fitting[0]
    # With a frame missing, 63 frames of 64 × 64 would pass for 64 frames of 63 × 64.
    has_rival = len(fitting) > 1 or any(view.is_square and not axes.is_square for view in sized)
    if has_rival and axes.counting:
        raise InputError(
            f"{stack.label} is {show_shape(stack.shape)}, so its frames may be first ({first}) or "
            f"last ({last}); {request.describe()}. Say which in the instrument file, with "
            "'frames: {axis: first}' or 'frames: {axis: last}'."
        )
    if not stack.has_pages:
        request.note(f"{stack.label} is read as {axes}, with the frames {axes.end}.")
    spread = np.tile if _is_interleaved(stack, axes, request) else np.repeat
    readings = np.arange(request.count, dtype=np.min_scalar_type(request.count))
    return axes, spread(readings, axes.total // request.count).reshape(axes.nesting)


def _is_interleaved(stack: Stored, axes: Axes, request: Request) -> bool:
    if request.count in (1, axes.total):
        return False
    repeated, is_even = (request.exposures, request.count), request.exposures == request.count
    if len(axes.nesting) == 2 and not is_even:
        return axes.nesting == repeated
    groups = stack.groups
    if len(groups) > 2 and groups[-1] != request.exposures:  # such as scan, LED row, LED column
        groups = groups[0], math.prod(groups[1:])
    if request.layout.exposures or repeated not in (axes.nesting, groups):
        return request.layout.exposures == "interleaved"
    if stack.states_axes and not is_even:
        return True
    raise InputError(
        f"{stack.label} holds {request.exposures:,} groups of {request.count:,} frames. If the "
        "exposures of each reading follow one another, add 'frames: {exposures: consecutive}' to "
        "the instrument file. If each group has one exposure of every reading, add 'frames: "
        "{exposures: interleaved}'."
    )


def _mismatch(stack: Stored, request: Request, views: list[Axes]) -> InputError:
    size, count = request.layout.size, request.count
    if size and (counted := [view for view in views if view.holds(request)]):
        return InputError(
            f"{stack.label} holds {counted[0]}, but 'frames' in the instrument file says "
            f"{size[0]} rows and {size[1]} columns. Correct or remove them; if they are right, "
            "the frames are transposed or cropped."
        )
    fix = "Check that no frame is missing or extra, and that the instrument file is this stack's."
    other = "last" if views[0].end == "first" else "first"
    if not views[0].counting:
        fix = "Give all the frames, as a folder or as one stack of three dimensions."
    elif Axes(stack, other).holds(request):
        fix += f" If its {other} axis counts the frames, set 'frames: {{axis: {other}}}' there."
    elif request.exposures == 1 and any(v.total > count and v.total % count == 0 for v in views):
        fix += " If these are a photon counter's exposures, set the detector's frames there."
    if (len(stack.shape) > 3 and {3, 4} & set(stack.shape)) or views[0].nesting == (3 * count,):
        fix += " If the frames are in colour, name the channel that was lit with camera.channel."
    held = " or ".join(dict.fromkeys(map(str, views)))
    cause = f"{stack.label} holds {held}, but {request.describe()}."
    return InputError(" ".join([cause, *request.notices, fix]))
