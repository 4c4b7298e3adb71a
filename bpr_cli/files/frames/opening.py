"""A file or a folder as a stack, whatever its format."""

import io
import math
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.arrays import ArrayFile
from bpr_cli.files.formats import TABLE, recognise
from bpr_cli.files.frames.folder import ARRAY_SUFFIXES, PICTURE_SUFFIXES, counters, frame_names
from bpr_cli.files.frames.packed import RawFile, open_raw, raw_file
from bpr_cli.files.frames.stack import NoColoursError, Request, as_frame, check_alike, colour_axis
from bpr_cli.files.pixels import decode_image, image_size, is_tiff
from bpr_cli.files.stored import Pieces, Region, Stored, sides, whole


def open_stack(request: Request) -> Stored:
    path, name = request.path, request.variable
    if not path.is_dir():
        return _open_file(path, request)
    if name is not None:
        raise InputError(f"{path} is a folder, which has no variables. Leave out ':{name}'.")
    return _open_folder(path, request)


def _open_file(path: Path, request: Request) -> Stored:
    is_raw = request.layout.skipped > 0  # its header may start like anything
    if not is_raw and recognise(path) is not TABLE:
        return _open_array(path, request)
    if request.variable is not None:
        raise InputError(f"{path} has no named variables. Leave out ':{request.variable}'.")
    if not is_raw and is_tiff(path):
        from bpr_cli.files.tiff import open_pages  # tifffile is slow to import

        return open_pages(path, request)
    # Raw bits may start like anything, so the short signatures of other images prove nothing.
    if not is_raw and path.suffix.lower() in PICTURE_SUFFIXES:
        pieces = partial(_decode_picture, path, request)
        return Stored(str(path), (1, *image_size(path)), [path], pieces, has_pages=True)
    if request.layout.packed is None:
        raise InputError(
            f"{path} is not a TIFF, NumPy, MAT or HDF5 file. If it holds raw frames, say how in "
            "the instrument file, as in 'frames: {rows: 128, columns: 128, packed: little}'. "
            "'packed' is little if a byte's first pixel is its lowest bit, big if it is the "
            "highest, and none for a byte per pixel."
        )
    return open_raw([raw_file(path, request)], request)[0]


def _decode_picture(path: Path, request: Request, window: Region) -> Pieces:
    pixels = decode_image(path)
    if pixels.frames > 1:
        raise InputError(f"{path} is an animation. Save it as a multi-page TIFF.")
    pixels.samples = np.atleast_3d(pixels.samples)[window[1:]]
    yield whole(sides(window)), as_frame(path, pixels, request.colour, request)[None]


def _open_array(path: Path, request: Request) -> Stored:
    file, name, colour = ArrayFile(path), request.variable, request.colour
    if name is None and file.has_names and not file.find("y"):
        stacks = [key for key in file.distinct() if len(file.variables[key].shape) > 2]
        name = stacks[0] if len(stacks) == 1 else None
    array = file.open(file.choose(name, "y"))
    if _is_packed(array.shape, request):
        if (data := array.load()).dtype != np.uint8:
            raise InputError(
                f"{array.label} has the shape of packed bits, but holds {data.dtype.name} and not "
                "bytes. Save it as uint8, or correct 'frames' in the instrument file."
            )
        raw = RawFile(array.label, path, data.size, partial(io.BytesIO, data.tobytes()))
        return open_raw([raw], request)[0]
    if colour is None:
        return array
    if len(array.shape) < 3:
        raise NoColoursError(array.label)
    axis = colour_axis(array.label, array.shape)

    def pieces(window: Region) -> Pieces:
        window = (*window[:axis], slice(colour, colour + 1), *window[axis:])
        for place, values in array.pieces(window):
            yield place[:axis] + place[axis + 1 :], values.squeeze(axis)

    return replace(array, shape=array.shape[:axis] + array.shape[axis + 1 :], pieces=pieces)


def _is_packed(shape: tuple[int, ...], request: Request) -> bool:
    """Whether an array has a shape that `numpy.packbits` gives to frames of the stated size."""
    size = request.layout.size
    if request.layout.packed in (None, "none") or not size or size in (shape[:2], shape[-2:]):
        return False
    rows, columns = size
    is_flat = math.prod(shape) == max(shape)
    return is_flat or shape[-2:] == (rows, -(-columns // 8)) or shape[-1] == -(-rows * columns // 8)


def _open_folder(folder: Path, request: Request) -> Stored:
    names = frame_names(folder, request)
    if names[0].lower().endswith(PICTURE_SUFFIXES + ARRAY_SUFFIXES):
        parts = [_open_file(folder / name, request) for name in names]
    else:
        parts = open_raw([raw_file(folder / name, request) for name in names], request)
    for part in parts:
        if not part.has_pages and len(part.shape) != 2:
            raise InputError(
                f"{part.label} is {show_shape(part.shape)}, but an array in a folder must be one "
                "frame. If this is the whole stack, name the file and not its folder. If it is a "
                "frame in colour, give camera.channel."
            )
        check_alike(part.label, part.shape[-2:], parts[0].label, parts[0].shape[-2:])
    lengths = [part.shape[0] if part.has_pages else 1 for part in parts]

    def check_types(part: Stored, kind: str, first: str) -> None:
        """Another bit depth is another scale. MATLAB, though, stores whole numbers in any type."""
        is_matlab = part.files[0].suffix.lower() == ".mat"
        if part.has_pages or (kind[0] == first[0] == "u" and not is_matlab):
            raise InputError(
                f"{part.label} holds {kind}, but {parts[0].label} holds {first}. "
                "Save all frames with the same bit depth."
            )
        request.note(f"{folder} has both {first} and {kind}. They are taken as on one scale.")

    def pieces(window: Region) -> Pieces:
        first = None
        for part, start, length in zip(parts, accumulate([0, *lengths]), lengths, strict=False):
            own = slice(max(window[0].start - start, 0), min(window[0].stop - start, length))
            if own.start >= own.stop:
                continue
            done = start + own.start - window[0].start
            for place, values in part.pieces((own, *window[1:]) if part.has_pages else window[1:]):
                kind = "uint8" if values.dtype == bool else values.dtype.name
                if kind != (first := first or kind):
                    check_types(part, kind, first)
                span = place[0] if part.has_pages else slice(0, 1)
                frames = values.reshape(-1, *values.shape[-2:])
                yield (slice(done + span.start, done + span.stop), *place[-2:]), frames

    groups = (len(parts), lengths[0]) if set(lengths) != {1} else tuple(map(len, counters(names)))
    shape = sum(lengths), *parts[0].shape[-2:]
    files = [file for part in parts for file in part.files]
    return Stored(str(folder), shape, files, pieces, has_pages=True, groups=groups)
