"""The pages of a TIFF and their samples, for pictures and for frames alike."""

import json
import math
import struct
from pathlib import Path

import numpy as np
import tifffile

from bpr_cli.files.variables import Region, read_block


def open_tiff(path: Path, is_ome: bool | None = False) -> tifffile.TiffFile:
    # These formats' metadata would draw other files in.
    return tifffile.TiffFile(
        path, is_ome=is_ome, is_mmstack=False, is_ndtiff=False, _multifile=False
    )


def check_page(page: tifffile.TiffPage) -> None:
    """tifffile fills in the pixels that a cut-off page lacks."""
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > page.parent.filehandle.size:
        raise EOFError("the pixels end early")


def check_chain(tiff: tifffile.TiffFile) -> None:
    """The last page points to no next one. tifffile takes a broken chain for a short one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))[0]:
        raise EOFError(f"it ends after page {len(tiff.pages)}")


def stated_axes(path: Path, page: tifffile.TiffPage) -> tuple[dict[str, int], list[int]]:
    """How the description nests the pages, and for OME, which page stands at each place.

    The axes that have a meaning are under tifffile's letters, such as T, Z and C.
    """
    if page.is_ome:
        with open_tiff(path, is_ome=None) as tiff:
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


def read_plane(page: tifffile.TiffPage, plane: int, window: Region) -> np.ndarray:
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


def read_colours(page: tifffile.TiffPage, layer: int, window: Region) -> np.ndarray:
    """As `read_plane`, with the samples that are stored in planes of their own."""
    planes = range(layer, math.prod(page.shaped[:2]), page.imagedepth)
    return np.dstack([read_plane(page, plane, window) for plane in planes])
