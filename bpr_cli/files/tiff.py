"""A TIFF's first page as a picture, or all its pages as frames."""

import json
import math
import struct
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding
from bpr_cli.files.frames.stack import NoColoursError, Request, as_frame, check_alike, colour_axis
from bpr_cli.files.pixels import MAX_PIXELS, Pixels, decode_image, full_scale, too_large
from bpr_cli.files.stored import Pieces, Region, Stored, in_pieces, read_block, whole

# These formats' metadata would draw other files in.
_open = partial(TiffFile, is_ome=False, is_mmstack=False, is_ndtiff=False, _multifile=False)


def decode_first_page(path: Path) -> Pixels:
    with decoding(path, "an image"), _open(path) as file:
        page = file.pages.first
        if page.imagewidth * page.imagelength * page.imagedepth > MAX_PIXELS:
            raise too_large(path)
        _check_length(page)
        if page.imagedepth > 1 or (channels := page.samplesperpixel) > 5 or page.sampleformat > 3:
            raise InputError(
                f"{path} is a volume, or has complex or multispectral pixels. "
                "Save one plane of it as a grey or RGB image."
            )
        is_cmyk = page.photometric == PHOTOMETRIC.SEPARATED and channels >= 4
        is_plain = np.max(page.bitspersample) <= 8 and page.sampleformat == 1
        if is_plain or (page.photometric > PHOTOMETRIC.RGB and not is_cmyk):
            return decode_image(path)  # Pillow knows more colour models, but only to 8 bits
        pixels = _read_page(page, range(page.shaped[0]), whole(page.shaped[2:4]))
        pixels.frames, samples, white = len(file.pages), pixels.samples, full_scale(pixels.samples)
        if is_cmyk:
            left = (white - samples[..., :3]) * (1 - samples[..., 3:4] / white)
            pixels.samples = left.astype(samples.dtype)
            pixels.conversions.append("CMYK colours became RGB")
            return pixels
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            samples = _inverted(samples, page)
        colours = 3 if page.photometric == PHOTOMETRIC.RGB else 1
        if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):  # colour times opacity
            opacity = (samples[..., colours, None] / white).clip(1e-9)
            samples[..., :colours] = (samples[..., :colours] / opacity).clip(0, white)
        pixels.samples = samples[..., : colours + any(page.extrasamples[:1])]
        if pixels.samples.shape[2] < channels:
            pixels.conversions.append("its extra channels were left out")
        return pixels


def open_pages(path: Path, request: Request) -> Stored:
    """The pages of a TIFF, without any thumbnails, in the order that its description gives."""
    colour = request.colour
    with decoding(path, "an image"), _open(path) as file:
        first, planes, is_colour = _list_planes(path, file, colour)
        axes, order = _stated_axes(path, first)
    if sorted(order) == [index for index, _ in planes]:
        planes = [(index, 0) for index in order]
    groups = [side for side in axes.values() if side > 1]
    is_grey = first.samplesperpixel == 1 and first.photometric != PHOTOMETRIC.PALETTE
    if colour is not None and is_grey and math.prod(groups) == len(planes):
        channels = [side if name == "C" else 0 for name, side in axes.items() if side > 1]
        axis = colour_axis(str(path), tuple(channels if 3 in channels else groups))
        planes = np.reshape(planes, (*groups, 2)).take(colour, axis).reshape(-1, 2).tolist()
        name = ("red", "green", "blue")[colour]
        request.note(f"{request.path}: channel {colour + 1} of {groups.pop(axis)} is {name}.")
        colour = None

    def read(file: TiffFile, region: Region) -> list[np.ndarray]:
        frames = []
        for index, plane in planes[region[0]]:
            page = file.pages[index].aspage()
            own = [plane + i * page.imagedepth for i in range(page.shaped[0] if is_colour else 1)]
            frames.append(_as_shown(path, page, _read_page(page, own, region[1:]), colour, request))
        return frames

    def pieces(window: Region) -> Pieces:
        with decoding(path, "an image"), _open(path) as file:
            yield from in_pieces(partial(read, file), shape, window, (1, *shape[1:]))

    shape = len(planes), *first.shaped[2:4]
    stack = Stored(str(path), shape, [path], pieces, has_pages=True)
    return replace(stack, groups=tuple(groups), states_axes=bool(order) or axes.get("T", 1) > 1)


def _list_planes(
    path: Path, file: TiffFile, colour: int | None
) -> tuple[TiffPage, list[tuple[int, int]], bool]:
    """The first page, each frame's page and place in it, and whether samples are colours."""
    # The last page points to no next one. tifffile takes a broken chain for a short one.
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))[0]:
        raise EOFError(f"it ends after page {len(file.pages)}")
    planes: list[tuple[int, int]] = []
    listed = (page.aspage() for page in file.pages)
    for page in (page for page in listed if not (page.is_reduced or page.is_mask)):
        if not planes:
            first = page
            # tifffile writes a stack of three or four frames as planes of colour.
            is_colour = page.photometric == 2 and (colour is not None or not file.is_shaped)
        _check_length(page)
        label = f"page {page.index + 1} of {path}"
        check_alike(label, page.shaped[2:4], "the first", first.shaped[2:4])
        if (page.dtype, page.bitspersample) != (first.dtype, first.bitspersample):
            raise InputError(f"{label} differs in bit depth from the first. Save all alike.")
        count = page.imagedepth * (1 if is_colour else page.shaped[0])
        # Past 4 GB, ImageJ describes the first page only, and the others follow its pixels.
        if len(file.pages) == 1 and file.series[0].is_truncated:
            count *= file.series[0].size // page.size
        planes += [(page.index, plane) for plane in range(count)]
    if not first.is_ome and (file.imagej_metadata or {}).get("images", 1) > len(planes):
        raise EOFError("it has fewer pages than its description says")
    return first, planes, is_colour


def _stated_axes(path: Path, page: TiffPage) -> tuple[dict[str, int], list[int]]:
    """How the description nests the pages, and for OME, which page stands at each place.

    The axes that have a meaning are under tifffile's letters, such as T, Z and C.
    """
    if page.is_ome:
        with _open(path, is_ome=None) as tiff:
            series, *others = tiff.series
            if series.kind == "ome" and not others:
                sizes = zip(series.axes, series.shape, strict=True)
                order = [-1 if plane is None else plane.index for plane in series]
                return {axis: side for axis, side in sizes if axis not in "YXS"}, order
    # Asking for the series would parse every page again.
    if imagej := page.parent.imagej_metadata:
        names = {"T": "frames", "Z": "slices", "C": "channels"}
        return {axis: imagej.get(name, 1) for axis, name in names.items()}, []
    if (description := page.shaped_description or "").startswith("{"):
        stated = json.loads(description)
        sides, axes = stated["shape"][: -page.ndim], stated.get("axes", "")
        letters = axes if len(set(axes)) == len(stated["shape"]) else "abcdefgh"
        return dict(zip(letters, sides, strict=False)), []
    return {}, []


def _check_length(page: TiffPage) -> None:
    """tifffile fills in the pixels that a cut-off page lacks."""
    if np.add(page.dataoffsets, page.databytecounts).max() > page.parent.filehandle.size:
        raise EOFError("the pixels end early")


def _read_page(page: TiffPage, planes: Iterable[int], window: Region) -> Pixels:
    samples = np.dstack([_read_plane(page, plane, window) for plane in planes])
    is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    return Pixels(samples, page.tags.valueof("Orientation", 1), is_lossy=is_jpeg)


def _read_plane(page: TiffPage, plane: int, window: Region) -> np.ndarray:
    """A window of a page as (rows, columns, samples), from the strips or tiles that it touches.

    `plane` counts through the page's separate samples and its depth, and on into any pages that
    follow its pixels undescribed.
    """
    assert page.dtype is not None
    stream, shape = page.parent.filehandle, page.shaped[2:]
    if page.is_final:
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        start = page.dataoffsets[0] + plane * math.prod(shape) * dtype.itemsize
        return read_block(stream, start, dtype, shape, (*window, slice(0, shape[2])))

    rows, columns = window
    samples = np.zeros((rows.stop - rows.start, columns.stop - columns.start, shape[2]), page.dtype)
    sample, layer = divmod(plane, page.imagedepth)
    if sample >= page.shaped[0]:
        raise ValueError("its further planes are compressed, and not described")
    for index, (offset, size) in enumerate(zip(page.dataoffsets, page.databytecounts, strict=True)):
        _, (own, front, top, left, _), (depth, height, width, _) = page.decode(None, index)
        top, left = top - rows.start, left - columns.start
        is_near = -height < top < samples.shape[0] and -width < left < samples.shape[1]
        if size and is_near and own == sample and 0 <= layer - front < depth:
            stream.seek(offset)
            segment = page.decode(stream.read(size), index, jpegtables=page.jpegtables)[0]
            assert segment is not None
            target = samples[max(top, 0) : top + height, max(left, 0) : left + width]
            part = segment[layer - front, max(-top, 0) :, max(-left, 0) :]
            target[:] = part[: target.shape[0], : target.shape[1]]
    return samples


def _as_shown(
    path: Path, page: TiffPage, pixels: Pixels, colour: int | None, request: Request
) -> np.ndarray:
    """The frame in a page's samples, by their numbers or by the look that its tags give them."""
    polarity = request.layout.polarity
    palette = page.colormap if page.photometric == PHOTOMETRIC.PALETTE else None
    if palette is not None and (polarity == "displayed" or colour is not None):
        pixels.samples = (palette.T[pixels.samples[..., 0].astype(np.intp)] >> 8).astype(np.uint8)
        return as_frame(path, pixels, colour, request)
    # Inks, Lab and the like are not red, green and blue. JPEG's YCbCr is decoded to them.
    if colour is not None and page.photometric > PHOTOMETRIC.RGB and not pixels.is_lossy:
        raise NoColoursError(path)
    frame = as_frame(path, pixels, colour, request)
    if palette is None and page.photometric != PHOTOMETRIC.MINISWHITE:
        return frame
    if polarity is None:
        look = "its 0 as white" if palette is None else "it through a colour table"
        request.note(
            f"{request.path}: viewers show {look}, but the stored numbers are used, so 0 is dark. "
            "That is right for an array that a program saved. If it was saved as it is shown, add "
            "'frames: {polarity: displayed}' to the instrument file."
        )
    if polarity != "displayed":
        return frame
    if frame.dtype.kind not in "bu":
        raise InputError(f"{path}: {frame.dtype.name} has no white. Leave out 'polarity'.")
    return ~frame if frame.dtype == bool else _inverted(frame, page)


def _inverted(samples: np.ndarray, page: TiffPage) -> np.ndarray:
    return (2**page.bitspersample - 1 if samples.dtype.kind == "u" else samples.max()) - samples
