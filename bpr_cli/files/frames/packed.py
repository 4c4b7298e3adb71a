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


class _Packing:
    """One way to pad frames. `row` and `frame` are the room that each takes up, in pixels."""

    def __init__(self, layout: FrameLayout, rows: int, columns: int, padding: str) -> None:
        self.layout, self.padding, self.shape = layout, padding, (rows, columns)
        self.per_byte = 1 if layout.packed == "none" else 8
        self.row = columns + (-columns % self.per_byte if padding == "rows" else 0)
        area = rows * self.row
        self.frame = area + (-area % self.per_byte if padding == "frames" else 0)

    def size(self, frames: int) -> int:
        return self.layout.skipped + -(-frames * self.frame // self.per_byte)

    def frames(self, size: int, most: float = math.inf) -> int:
        """The whole frames that account for every byte of a file, or 0."""
        frames = int(min(most, self.per_byte * (size - self.layout.skipped) // self.frame))
        return frames if frames > 0 and self.size(frames) == size else 0

    def pieces(self, file: RawFile, window: Region) -> Pieces:
        def read(region: Region) -> np.ndarray:
            strides = self.frame, self.row, 1
            (first, lead), (last, _) = (divmod(i, self.per_byte) for i in extent(region, strides))
            stream.seek(self.layout.header + first)
            data = np.frombuffer(stream.read(last + 1 - first), np.uint8, last + 1 - first)
            if self.layout.packed in ("little", "big"):
                data = np.unpackbits(data, bitorder=self.layout.packed)
            return np.ndarray(sides(region), np.uint8, data, lead, strides)

        # A compressed file cannot go back for a byte that two frames share. Eight end on one.
        frames = 8 if self.frame % self.per_byte and is_compressed(file.path) else 1
        with decoding(file.path, "raw frames"), file.open() as stream:
            yield from in_pieces(read, (window[0].stop, *self.shape), window, (frames, *self.shape))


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
    ways = [_Packing(layout, *layout.size, p) for p in _PADDINGS if layout.padding in (None, p)]
    # Only those that differ. A single row has nothing after it but the next frame.
    packings = list({(p.row * (layout.rows != 1), p.frame): p for p in ways}.values())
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
    if layout.packed != "none":
        _check_bit_order(files, request)
    return [
        Stored(f.label, (n, *layout.size), [f.path], partial(packing.pieces, f), has_pages=True)
        for f, n in zip(files, counts, strict=True)
    ]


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


def _check_bit_order(files: list[RawFile], request: Request) -> None:
    """Neighbouring pixels tend to agree, and the bit order says which meet between two bytes."""
    layout, sample = request.layout, b""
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
    if excess > _SURE * math.sqrt(little + big):
        request.note(
            f"{request.path}: the bit order looks wrong, as the frames are smoother with 'packed: "
            f"{other}' than with 'packed: {layout.packed}'. Check 'frames' in the instrument file."
        )
