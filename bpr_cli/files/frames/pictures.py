"""Frames in image files, with their values as stored."""

from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.frames.stack import Expected, NoColoursError, Stored
from bpr_cli.files.pieces import Pieces, Region, sides, whole
from bpr_cli.files.pixels import Pixels, decode_image, image_size

PICTURE_SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf2", ".tf8", ".png", ".bmp", ".gif", ".jpg", ".jpeg", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
)


def open_picture(path: Path, expected: Expected) -> Stored:
    """The one frame of an image that is not a TIFF."""

    def pieces(window: Region) -> Pieces:
        pixels = decode_image(path)
        if pixels.frames > 1:
            raise InputError(f"{path} is an animation. Save it as a multi-page TIFF.")
        pixels.samples = np.atleast_3d(pixels.samples)[window[1:]]
        yield whole(sides(window)), as_frame(stored, pixels, expected.colour)[None]

    stored = Stored(str(path), (1, *image_size(path)), [path], pieces)
    return stored


def as_frame(stored: Stored, pixels: Pixels, colour: int | None) -> np.ndarray:
    """The chosen channel of (rows, columns, channels), or the only one that says anything."""
    if pixels.is_lossy:
        stored.note(
            f"{stored.label}: JPEG and its like change pixel values. Prefer the camera's own "
            "files, or TIFF or PNG."
        )
    if pixels.orientation != 1:
        stored.note(
            f"{stored.label}: the orientation tag is ignored, and rows and columns are taken as "
            "stored."
        )
    samples, channels = pixels.samples, pixels.samples.shape[-1]
    if colour is not None and channels < 3:
        raise NoColoursError(stored.label)
    if colour is not None or channels == 1:
        return samples[..., colour or 0]
    has_alpha = channels in (2, 4) and (samples[..., -1] == samples[0, 0, -1]).all()
    if (samples[..., : channels - has_alpha] != samples[..., :1]).any():
        raise InputError(
            f"{stored.label} has {channels} channels that differ, but a frame has one value per "
            "pixel. Name the one that was lit with camera.channel in the instrument file, as in "
            "'camera: {channel: green}'. Colour frames take no camera.bayer."
        )
    stored.note(f"{stored.label}: its channels hold one grey picture, which is used.")
    return samples[..., 0]
