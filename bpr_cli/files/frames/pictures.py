"""Frames in image files, with their values as stored."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, guarded
from bpr_cli.files.frames.stack import (
    COLOURS,
    Expected,
    Stored,
    check_same_size,
    colour_axis,
    no_colours,
)
from bpr_cli.files.pixels import decode_image, image_size
from bpr_cli.files.variables import Region

if TYPE_CHECKING:
    from tifffile import TiffPage

PICTURE_SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf2", ".tf8", ".png", ".bmp", ".gif", ".jpg", ".jpeg", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
)
_LOSSY = "JPEG and its like change pixel values. Prefer the camera's own files, or TIFF or PNG"
_TURNED = "the orientation tag is ignored, and rows and columns are taken as stored"


def open_picture(path: Path, expected: Expected) -> Stored:
    """The one frame of an image that is not a TIFF."""

    def pages(window: Region) -> Iterator[np.ndarray]:
        pixels = decode_image(path)
        if pixels.frames > 1:
            raise InputError(f"{path} is an animation. Save it as a multi-page TIFF.")
        if pixels.is_lossy:
            stored.note(f"{path}: {_LOSSY}.")
        if pixels.orientation != 1:
            stored.note(f"{path}: {_TURNED}.")
        yield _one_channel(stored, np.atleast_3d(pixels.samples)[window], expected.colour).copy()

    stored = Stored(str(path), (1, *image_size(path)), [path], pages)
    return stored


def open_pages(path: Path, expected: Expected) -> Stored:
    """The pages of a TIFF, without any thumbnails, in the order that its description gives."""
    from bpr_cli.files import tiff

    colour = expected.colour
    planes: list[tuple[int, int]] = []  # the page of each frame, and its place in that page
    with decoding(path, "an image"), tiff.open_tiff(path) as file:
        tiff.check_chain(file)
        listed = (page.aspage() for page in file.pages)
        for page in (page for page in listed if not (page.is_reduced or page.is_mask)):
            if not planes:
                first = page
                # tifffile writes a stack of three or four frames as planes of colour.
                is_colour = page.photometric == 2 and (colour is not None or not file.is_shaped)
            tiff.check_page(page)
            label = f"page {page.index + 1} of {path}"
            check_same_size(label, page.shaped[2:4], "the first", first.shaped[2:4])
            if (page.dtype, page.bitspersample) != (first.dtype, first.bitspersample):
                raise InputError(f"{label} differs in bit depth from the first. Save all alike.")
            count = page.imagedepth * (1 if is_colour else page.shaped[0])
            # Past 4 GB, ImageJ describes the first page only, and the others follow its pixels.
            if len(file.pages) == 1 and file.series[0].is_truncated:
                count *= file.series[0].size // page.size
            planes += [(page.index, plane) for plane in range(count)]
        if not first.is_ome and (file.imagej_metadata or {}).get("images", 1) > len(planes):
            raise EOFError("it has fewer pages than its description says")
        axes, order = tiff.stated_axes(path, first)
        if sorted(order) == [index for index, _ in planes]:
            planes = [(index, 0) for index in order]
    groups = [side for side in axes.values() if side > 1]
    is_nested = math.prod(groups) == len(planes)
    if colour is not None and first.samplesperpixel == 1 and first.colormap is None and is_nested:
        channels = [side if name == "C" else 0 for name, side in axes.items() if side > 1]
        axis = colour_axis(str(path), tuple(channels if 3 in channels else groups))
        planes = np.reshape(planes, (*groups, 2)).take(colour, axis).reshape(-1, 2).tolist()
        picked = [f"{path}: channel {colour + 1} of {groups.pop(axis)} is {COLOURS[colour]}."]
        colour = None
    else:
        picked = []

    def pages(window: Region) -> Iterator[np.ndarray]:
        read = tiff.read_colours if is_colour and first.shaped[0] > 1 else tiff.read_plane
        with tiff.open_tiff(path) as file:
            for index, plane in planes:
                page = file.pages[index].aspage()
                samples = read(page, plane, window)
                yield _as_frame(stored, page, samples, expected.layout.polarity, colour)

    stored = Stored(
        str(path),
        (len(planes), *first.shaped[2:4]),
        [path],
        lambda window: guarded(pages(window), lambda: decoding(path, "an image")),
        notices=picked,
        groups=tuple(groups),
        states_axes=bool(order) or axes.get("T", 1) > 1,
    )
    return stored


def _as_frame(
    stored: Stored, page: "TiffPage", samples: np.ndarray, polarity: str | None, colour: int | None
) -> np.ndarray:
    from tifffile import COMPRESSION, PHOTOMETRIC

    is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    if is_jpeg:
        stored.note(f"{stored.label}: {_LOSSY}.")
    if page.tags.valueof("Orientation", 1) != 1:
        stored.note(f"{stored.label}: {_TURNED}.")
    is_palette = page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None
    if is_palette and (polarity == "displayed" or colour is not None):
        assert page.colormap is not None
        shown = page.colormap.T[samples[..., 0].astype(np.intp)] >> 8
        return _one_channel(stored, shown.astype(np.uint8), colour)
    # Inks, Lab and the like are not red, green and blue. JPEG's YCbCr is decoded to them.
    if colour is not None and page.photometric > PHOTOMETRIC.RGB and not is_jpeg:
        raise no_colours(stored.label)
    frame = _one_channel(stored, samples, colour)
    if not is_palette and page.photometric != PHOTOMETRIC.MINISWHITE:
        return frame
    if polarity is None:
        look = "it through a colour table" if is_palette else "its 0 as white"
        stored.note(
            f"{stored.label}: viewers show {look}, but the stored numbers are used, so 0 is dark. "
            "That is right for an array that a program saved. If it was saved as it is shown, add "
            "'frames: {polarity: displayed}' to the instrument file."
        )
    if polarity != "displayed":
        return frame
    if frame.dtype.kind not in "bu":
        raise InputError(f"{stored.label}: {frame.dtype.name} has no white. Leave out 'polarity'.")
    return ~frame if frame.dtype == bool else (2**page.bitspersample - 1) - frame


def _one_channel(stored: Stored, samples: np.ndarray, colour: int | None) -> np.ndarray:
    """The chosen channel of (rows, columns, channels), or the only one that says anything."""
    channels = samples.shape[-1]
    if colour is not None and channels < 3:
        raise no_colours(stored.label)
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
