"""Raw frames: eight pixels to a byte, or one."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from statistics import mode
from typing import IO, NamedTuple

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, is_compressed, open_unpacked, unpacked_size
from bpr_cli.files.frames.stack import FrameLayout, NoColoursError, Request
from bpr_cli.files.stored import Pieces, Region, Stored, extent, in_pieces, sides

_PADDINGS = {
    "rows": "each row padded to whole bytes",
    "frames": "each frame padded to whole bytes",
    "none": "no padding",
}
# Standard deviations by which the other bit order must look smoother, to be more than chance.
_SURE = 6
_SAMPLE_BYTES = 2**19


class RawFile(NamedTuple):
    label: str
    path: Path
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]


class _Packing(NamedTuple):
    """The room, in pixels, that a frame and a row take up in a file."""

    padding: str
    frame: int
    row: int
    per_byte: int
    skipped: int  # the bytes around the frames

    def size(self, frames: int) -> int:
        return self.skipped + -(-frames * self.frame // self.per_byte)

    def frames(self, size: int, most: float = math.inf) -> int:
        """The whole frames that account for every byte of a file, or 0."""
        frames = int(min(most, self.per_byte * (size - self.skipped) // self.frame))
        return frames if frames > 0 and self.size(frames) == size else 0


def raw_file(path: Path, request: Request) -> RawFile:
    pixels = max(request.totals) * math.prod(request.layout.size or ())
    size = unpacked_size(path, 2 * pixels + request.layout.skipped)
    return RawFile(str(path), path, size, partial(open_unpacked, path))


def open_raw(files: list[RawFile], request: Request) -> list[Stored]:
    """The frames of each file, in the one packing that accounts for every byte."""
    layout, most = request.layout, max(request.totals)
    assert layout.size
    if request.colour is not None:
        raise NoColoursError(request.path)
    packings = _packings(layout, *layout.size)
    totals = request.totals if layout.packed == "none" else {most}  # one bit cannot hold a count
    counted = [(p, [p.frames(file.size, most) for file in files]) for p in packings]
    fits = [(p, counts) for p, counts in counted if all(counts) and sum(counts) in totals]
    if not fits:
        raise _wrong_length(files, packings, request)
    if len({p.row if max(counts) == 1 else p for p, counts in fits}) > 1:
        choices = " or ".join(f"'padding: {p.padding}' ({_PADDINGS[p.padding]})" for p, _ in fits)
        raise InputError(
            f"{request.path} can be unpacked in more than one way. Add {choices} to 'frames' in "
            "the instrument file."
        )
    packing, counts = fits[0]
    if len(packings) > 1:
        request.note(f"{request.path}: by its size, it has {_PADDINGS[packing.padding]}.")
    if layout.packed != "none" and (other := _smoother_order(files, layout)):
        request.note(
            f"{request.path}: the bit order looks wrong, as the frames are smoother with 'packed: "
            f"{other}' than with 'packed: {layout.packed}'. Check 'frames' in the instrument file."
        )
    read = partial(_pieces, packing, layout)
    return [
        Stored(file.label, (count, *layout.size), [file.path], partial(read, file), has_pages=True)
        for file, count in zip(files, counts, strict=True)
    ]


def _pieces(packing: _Packing, layout: FrameLayout, file: RawFile, window: Region) -> Pieces:
    def read(region: Region) -> np.ndarray:
        strides = packing.frame, packing.row, 1
        (first, lead), (last, _) = (divmod(i, packing.per_byte) for i in extent(region, strides))
        stream.seek(layout.header + first)
        data = np.frombuffer(stream.read(last + 1 - first), np.uint8, last + 1 - first)
        if layout.packed in ("little", "big"):
            data = np.unpackbits(data, bitorder=layout.packed)
        return np.ndarray(sides(region), np.uint8, data, lead, strides)

    # A compressed file cannot go back for a byte that two frames share. Eight end on a whole one.
    frames = 8 if packing.frame % packing.per_byte and is_compressed(file.path) else 1
    shape = window[0].stop, *(layout.size or ())
    with decoding(file.path, "raw frames"), file.open() as stream:
        yield from in_pieces(read, shape, window, (frames, *shape[1:]))


def _packings(layout: FrameLayout, rows: int, columns: int) -> list[_Packing]:
    """The distinct ways in which frames of this size can be stored."""
    if layout.packed == "none":
        return [_Packing("none", rows * columns, columns, 1, layout.skipped)]
    padded_row = columns + -columns % 8
    packings = [
        _Packing("rows", rows * padded_row, padded_row, 8, layout.skipped),
        _Packing("frames", rows * columns + -rows * columns % 8, columns, 8, layout.skipped),
        _Packing("none", rows * columns, columns, 8, layout.skipped),
    ]
    allowed = [packing for packing in packings if layout.padding in (None, packing.padding)]
    # A single row has nothing after it but the next frame.
    return list({(p.row * (rows > 1), p.frame): p for p in allowed}.values())


def _wrong_length(files: list[RawFile], packings: list[_Packing], request: Request) -> InputError:
    layout, total = request.layout, max(request.totals)
    usual = mode(file.size for file in files)
    file = next((file for file in files if file.size != usual), files[0])
    share = next((n for p in packings if (n := p.frames(usual)) and file.size != usual), 0)
    share = share or max(1, round(total / len(files)))
    needs = " or ".join(
        f"{p.size(share):,}" + f" with {_PADDINGS[p.padding]}" * (len(packings) > 1)
        for p in packings
    )
    if layout.skipped:
        needs += f", with a header of {layout.header:,} and a trailer of {layout.trailer:,}"
    counts = [[p.frames(file.size) for file in files] for p in packings]
    unpacked = layout.skipped + share * math.prod(layout.size or ())
    if layout.packed != "none" and file.size == unpacked:
        cause = "That is a byte per pixel: set 'packed: none' in the instrument file."
    elif whole := [sum(each) for each in counts if all(each)]:
        cause = (
            f"{request.path if len(files) > 1 else 'It'} holds {whole[0]:,} whole frames, but "
            f"{request.describe()}. Check that it is not cut off, and that the instrument file "
            "is this stack's."
        )
        if len(files) > 1 and file.size == usual:
            return InputError(f"In {len(files):,} files of {usual:,} bytes, {cause}")
    elif file.size < max(p.size(share) for p in packings):
        cause = "It is cut off, or 'frames' in the instrument file is wrong. Copy it again."
    else:
        cause = "Give the bytes to skip as frames.header or frames.trailer, or correct 'frames'."
    take = "1 frame" if share == 1 else f"{share:,} frames"
    return InputError(
        f"{file.label} has {file.size:,} bytes, but {take} of {layout.rows} × {layout.columns} "
        f"take{'s' * (share == 1)} {needs}. {cause}"
    )


def _smoother_order(files: list[RawFile], layout: FrameLayout) -> str | None:
    """Neighbouring pixels tend to agree, and the bit order says which meet between two bytes."""
    sample = b""
    for file in files:
        if len(sample) < _SAMPLE_BYTES:
            with decoding(file.path, "raw frames"), file.open() as stream:
                stream.seek(layout.header)
                sample += stream.read(min(file.size - layout.skipped, _SAMPLE_BYTES))
    data = np.frombuffer(sample, np.uint8)
    lowest, highest = data & 1, data >> 7
    little = np.count_nonzero(highest[:-1] != lowest[1:])
    big = np.count_nonzero(lowest[:-1] != highest[1:])
    excess, other = (little - big, "big") if layout.packed == "little" else (big - little, "little")
    return other if excess > _SURE * math.sqrt(little + big) else None
