"""Frames in image files, with their values as stored."""

import json
import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import guarded
from bpr_cli.files.frames.stack import FrameLayout, Stack, check_same_size, run_of_frames
from bpr_cli.files.pixels import check_whole, decode_image, decoding_image, image_size
from bpr_cli.files.variables import Piece

PICTURE_SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".png", ".bmp", ".gif", ".jpg", ".jpeg", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
)
_LOSSY = "JPEG and its like change pixel values. Prefer the camera's own files, or TIFF or PNG"
_TURNED = "the orientation tag is ignored, and rows and columns are taken as stored"


def open_picture(path: Path) -> Stack:
    """The one frame of an image that is not a TIFF."""

    def pieces() -> Iterator[Piece]:
        pixels = decode_image(path)
        if pixels.frames > 1:
            raise InputError(f"{path} is an animation. Save it as a multi-page TIFF.")
        if pixels.is_lossy:
            stack.note(f"{path}: {_LOSSY}.")
        if pixels.orientation != 1:
            stack.note(f"{path}: {_TURNED}.")
        yield run_of_frames(0, _grey(stack, np.atleast_3d(pixels.samples)[None]))

    stack = Stack(str(path), (1, *image_size(path)), pieces, [path])
    return stack


def open_tiff(path: Path, layout: FrameLayout) -> Stack:
    """The pages of a TIFF, without any thumbnails."""
    with decoding_image(path), _open(path) as tiff:
        _check_chain(tiff)
        first, total = tiff.pages.first, 0
        size = None
        for page in _pages(tiff):
            check_whole(page)
            label = f"page {page.index + 1} of {path}"
            if size is None:
                first, size = page, (page.imagelength, page.imagewidth)
            check_same_size(label, page.shaped[2:4], "the first", size)
            if (page.dtype, page.bitspersample) != (first.dtype, first.bitspersample):
                raise InputError(f"{label} differs in bit depth from the first. Save all alike.")
            total += _planes(tiff, page)
        # Past 4 GB, ImageJ describes the first page only, and the others follow its pixels.
        is_truncated = len(tiff.pages) == 1 and tiff.series[0].is_truncated
        groups = _groups(tiff, first)
        repeats = tiff.series[0].size // first.size if is_truncated else 1
        if (tiff.imagej_metadata or {}).get("images", 1) > total * repeats:
            raise EOFError("it has fewer pages than its description says")

    def pieces() -> Iterator[Piece]:
        start = 0
        with _open(path) as tiff:
            for page in _pages(tiff):
                for samples in _samples(tiff, page, repeats):
                    frames = _frames(stack, tiff, page, samples, layout)
                    yield run_of_frames(start, frames)
                    start += len(frames)

    shape = total * repeats, *first.shaped[2:4]
    read = partial(guarded, pieces, partial(decoding_image, path))
    stack = Stack(str(path), shape, read, [path], groups=groups)
    return stack


def _open(path: Path) -> tifffile.TiffFile:
    # These formats' metadata would draw other files in, and rearrange the pages.
    return tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False)


def _check_chain(tiff: tifffile.TiffFile) -> None:
    """The last page points to no next one. tifffile takes a broken chain for a short one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))[0]:
        raise EOFError(f"it ends after page {len(tiff.pages)}")


def _groups(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> tuple[int, ...]:
    """How the description nests the pages. Asking for the series would parse them all again."""
    if imagej := tiff.imagej_metadata:
        sides = [imagej.get(axis, 1) for axis in ("frames", "slices", "channels")]
    elif (description := page.shaped_description or "").startswith("{"):
        sides = json.loads(description)["shape"][: -page.ndim]
    else:
        sides = []
    return tuple(side for side in sides if side > 1)


def _pages(tiff: tifffile.TiffFile) -> Iterator[tifffile.TiffPage]:
    pages = (page.aspage() for page in tiff.pages)
    return (page for page in pages if not (page.is_reduced or page.is_mask))


def _planes(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> int:
    """The frames in a page. tifffile writes a stack of three or four as planes of colour."""
    planes, depth = page.shaped[:2]
    is_colour = page.photometric == tifffile.PHOTOMETRIC.RGB and not tiff.is_shaped
    return depth if is_colour else planes * depth


def _samples(
    tiff: tifffile.TiffFile, page: tifffile.TiffPage, repeats: int
) -> Iterator[np.ndarray]:
    if repeats == 1:
        yield page.asarray().reshape(page.shaped)
        return
    assert page.dtype is not None
    tiff.filehandle.seek(page.dataoffsets[0])
    for _ in range(repeats):
        samples = tiff.filehandle.read_array(tiff.byteorder + page.dtype.char, page.size)
        yield samples.reshape(page.shaped)


def _frames(
    stack: Stack,
    tiff: tifffile.TiffFile,
    page: tifffile.TiffPage,
    samples: np.ndarray,
    layout: FrameLayout,
) -> np.ndarray:
    """The samples of a page as (frames, rows, columns)."""
    if _planes(tiff, page) < math.prod(page.shaped[:2]):
        samples = samples.swapaxes(0, -1)
    frames = _grey(stack, samples.reshape(-1, *samples.shape[2:]))
    if page.compression in (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG):
        stack.note(f"{stack.label}: {_LOSSY}.")
    if page.tags.valueof("Orientation", 1) != 1:
        stack.note(f"{stack.label}: {_TURNED}.")
    is_palette = page.photometric == tifffile.PHOTOMETRIC.PALETTE
    if not is_palette and page.photometric != tifffile.PHOTOMETRIC.MINISWHITE:
        return frames
    if layout.polarity is None:
        look = "it through a colour table" if is_palette else "its 0 as white"
        stack.note(
            f"{stack.label}: viewers show {look}, but the stored numbers are used, so 0 is dark. "
            "That is right for an array that a program saved. If it was saved as it is shown, add "
            "'frames: {polarity: displayed}' to the instrument file."
        )
    if layout.polarity != "displayed":
        return frames
    if page.colormap is not None and is_palette:
        return _grey(stack, page.colormap.T[frames.astype(np.intp)] >> 8).astype(np.uint8)
    if frames.dtype.kind not in "bu":
        raise InputError(f"{stack.label}: {frames.dtype.name} has no white. Leave out 'polarity'.")
    return ~frames if frames.dtype == bool else (2**page.bitspersample - 1) - frames


def _grey(stack: Stack, samples: np.ndarray) -> np.ndarray:
    """Frames from (frames, rows, columns, channels), if the channels say no more than one would."""
    channels = samples.shape[-1]
    if channels == 1:
        return samples[..., 0]
    has_alpha = channels in (2, 4) and (samples[..., -1] == samples[0, 0, 0, -1]).all()
    if (samples[..., : channels - has_alpha] != samples[..., :1]).any():
        raise InputError(
            f"{stack.label} has {channels} channels that differ, but a frame has one value per "
            "pixel. Save the channel that was lit as a grey image."
        )
    stack.note(f"{stack.label}: its channels hold one grey picture, which is used.")
    return samples[..., 0]
