"""Fit thresholds, masks, truths and crops to a stack of frames."""

import re
from math import prod

import numpy as np

from bpr_cli.core.camera import Camera
from bpr_cli.core.dataset.recording import Given, fit_to_stack, fitted_to_stack
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.numerics.mosaic import Region
from bpr_cli.core.operators.base import Shape
from bpr_cli.files.dead_pixels import without_dead
from bpr_cli.files.frames.reading import Frames
from bpr_cli.files.sources import Source
from bpr_cli.files.variables import Reading, check_entries, prefer_complete, widen


def fit_to_frames(
    stack: Shape, axis: str | None, camera: Camera, source: Source, noun: str
) -> np.ndarray:
    """Values that broadcast to the stack."""
    label, readings = source.label, source.readings
    fitting = [r for r in readings if fitted_to_stack(label, r.values, stack, axis) is not None]
    values = source.settled(prefer_complete(fitting or readings[:1])).values
    if camera.bayer and values.ndim > 1:  # it may have the whole mosaic's pixels
        sites = camera.in_channel(values.reshape(-1, *values.shape[-2:]))
        values = sites if sites.shape[1:] == stack[1:] else values
    return fit_to_stack(label, values, stack, noun, axis)


def fit_picture(source: Source, shape: Shape, frame: Shape, crop: Region | None) -> np.ndarray:
    """The true picture as a column. It may be cropped already."""
    truth = source.settled().values
    if crop:
        zoom = shape[0] // (crop[0].stop - crop[0].start)
        if truth.shape == tuple(side * zoom for side in frame):
            truth = truth[tuple(slice(span.start * zoom, span.stop * zoom) for span in crop)]
    if truth.squeeze().shape not in (shape, (prod(shape),)):
        raise InputError(
            f"The shapes do not match: {source}, but the instrument's picture is "
            f"{show_shape(shape)}. Give a truth of that size, or set the upsampling that it has."
        )
    check_entries(source.label, truth)
    return truth.reshape(-1, 1)


def as_region(crop: str, frames: Frames) -> Region:
    """As Python's slices count, but one that reaches outside the frame is refused."""
    span = r"(-?[0-9]{1,9})?:(-?[0-9]{1,9})?"
    if not (found := re.fullmatch(f"{span},{span}", "".join(crop.split()).strip("[]"))):
        raise InputError(f"--crop {crop}: give ROW0:ROW1,COLUMN0:COLUMN1, as in 400:592,448:640.")

    def checked(name: str, side: int, *ends: int | None) -> slice:
        start, stop, _ = slice(*ends).indices(side)
        is_outside = any(abs(end or 0) > side for end in ends)
        if is_outside or start >= stop:
            fault = "reach outside" if is_outside else "hold nothing of"
            raise InputError(
                f"--crop {crop}: the {name} {fault} the frames of {frames.label}, which are "
                f"{show_shape(frames.shape[1:])}. Give a start and a larger end from 0 to {side}."
            )
        return slice(start, stop)

    ends, (_, rows, columns) = [int(end) if end else None for end in found.groups()], frames.shape
    return checked("rows", rows, *ends[:2]), checked("columns", columns, *ends[2:])


def read_region(
    frames: Frames, mask: Given | None, detector: Detector, binarise: bool, at: Region, label: str
) -> tuple[np.ndarray, list[str]]:
    stored = frames.read(*at)
    y = Reading(widen(stored), stored=stored.dtype)
    return without_dead(y, label, mask and mask.within(at), detector, binarise)
