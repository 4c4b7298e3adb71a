"""From the `--bits` argument to one frame per reading."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.arrays import split_spec
from bpr_cli.files.frames.axes import arrange
from bpr_cli.files.frames.exposures import sum_exposures
from bpr_cli.files.frames.folder import open_folder
from bpr_cli.files.frames.opening import open_file
from bpr_cli.files.frames.stack import Expected, FrameLayout, Stack
from bpr_cli.files.variables import check_size


@dataclass(frozen=True)
class Frames:
    values: np.ndarray  # (count, rows, columns)
    label: str  # how messages refer to the stack
    notices: list[str]
    files: list[Path]  # every file read


def read_frames(
    spec: str, count: int, layout: FrameLayout | None = None, exposures: int = 1
) -> Frames:
    """The `count` frames in `FILE`, `FILE:NAME` or a folder.

    The values and their type are as stored, with one-bit pixels as uint8 0 and 1. They are not
    judged: they may be bits in any spelling, counts or recordings.

    With several `exposures` per reading, a stack of `count × exposures` binary frames is summed as
    it is read. The sums have the smallest unsigned type that holds them, or are floats with NaN
    where an exposure is NaN. A stack of `count` frames is taken to hold such sums already.
    """
    expected = Expected(count, exposures, layout or FrameLayout())
    path, name = split_spec(spec)
    if not path.is_dir():
        stack = open_file(path, name, expected)
    elif name is None:
        stack = open_folder(path, expected)
    else:
        raise InputError(f"{path} is a folder, which has no variables. Leave out ':{name}'.")

    axes = arrange(stack, expected)
    shape = count, *axes.size
    check_size(stack.label, shape)
    pieces = (axes.place(piece) for piece in stack.pieces())
    if axes.exposures > 1:
        values = sum_exposures(stack.label, pieces, shape, exposures)
        stack.note(f"{stack.label}: each reading is the sum of {exposures:,} binary exposures.")
    else:
        values = np.empty(0)
        for readings, (rows, columns), frames in pieces:
            if not values.size:
                values = np.empty(shape, _compact(frames.dtype))
            values[readings, rows, columns] = frames
        if exposures > 1:
            _note_counts(stack, values, exposures)
    return Frames(values, stack.label, stack.notices, stack.files)


def _compact(stored: np.dtype) -> np.dtype:
    if stored.kind == "f":
        return np.dtype(np.float32 if stored.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def _note_counts(stack: Stack, values: np.ndarray, exposures: int) -> None:
    notice = (
        f"{stack.label} has one frame per reading, so it is taken to hold counts out of "
        f"{exposures:,} exposures."
    )
    if not (values > 1).any():
        notice += " None is above 1: if these are single exposures, set the detector's frames to 1."
    stack.note(notice)
