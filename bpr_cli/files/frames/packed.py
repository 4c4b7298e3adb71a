"""Raw frames with no header: eight pixels to a byte, or one."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Literal

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, guarded
from bpr_cli.files.frames.stack import Expected, Stack, run_of_frames
from bpr_cli.files.variables import Piece

_PIECE_PIXELS = 2**22
_PADDINGS = {
    "rows": "each row padded to whole bytes",
    "frames": "each frame padded to whole bytes",
    "none": "no padding",
}
# Standard deviations by which the other bit order must look smoother, to be more than chance.
_SURE = 6


@dataclass(frozen=True)
class _Packing:
    """The bits that a row and a frame take up in the file."""

    padding: str
    row_bits: int
    frame_bits: int

    def size(self, frames: int) -> int:
        return -(-frames * self.frame_bits // 8)


def open_packed(
    label: str,
    path: Path,
    size: int,
    open_stream: Callable[[], AbstractContextManager[IO[bytes]]],
    expected: Expected,
) -> Stack:
    layout = expected.layout
    assert layout.size and layout.packed
    (rows, columns), order = layout.size, layout.packed
    packings = _packings(expected)
    packing, total = _choose(label, size, packings, expected)

    def pieces() -> Iterator[Piece]:
        # Eight frames always end on a whole byte.
        step = 1 if packing.frame_bits % 8 == 0 else 8
        step *= max(1, _PIECE_PIXELS // (step * rows * columns))
        with open_stream() as stream:
            for start in range(0, total, step):
                count = min(step, total - start)
                data = np.frombuffer(stream.read(packing.size(count)), np.uint8)
                if order != "none":
                    if start == 0:
                        _check_order(stack, data, order)
                    data = np.unpackbits(data, count=count * packing.frame_bits, bitorder=order)
                    data = data.reshape(count, -1)[:, : rows * packing.row_bits]
                yield run_of_frames(start, data.reshape(count, rows, -1)[..., :columns])

    guard = partial(decoding, path, "raw frames")
    stack = Stack(label, (total, rows, columns), partial(guarded, pieces, guard), [path])
    if len(packings) > 1:
        stack.note(f"{label}: by its size, it has {_PADDINGS[packing.padding]}.")
    return stack


def _packings(expected: Expected) -> list[_Packing]:
    """The distinct ways in which frames of this size can be stored."""
    layout = expected.layout
    assert layout.size
    rows, columns = layout.size
    if layout.packed == "none":
        return [_Packing("none", 8 * columns, 8 * rows * columns)]
    padded_row = columns + -columns % 8
    packings = [
        _Packing("rows", padded_row, rows * padded_row),
        _Packing("frames", columns, rows * columns + -rows * columns % 8),
        _Packing("none", columns, rows * columns),
    ]
    allowed = [packing for packing in packings if layout.padding in (None, packing.padding)]
    # A single row has nothing after it but the next frame.
    return list({(p.row_bits * (rows > 1), p.frame_bits): p for p in allowed}.values())


def _choose(
    label: str, size: int, packings: list[_Packing], expected: Expected
) -> tuple[_Packing, int]:
    """The packing and the number of frames that account for every byte."""
    layout = expected.layout
    # One bit cannot hold a count.
    totals = expected.totals if layout.packed == "none" else {max(expected.totals)}
    fits = [(p, total) for p in packings for total in totals if p.size(total) == size]
    if len({packing.row_bits if total == 1 else packing for packing, total in fits}) == 1:
        return fits[0]
    if fits:
        choices = " or ".join(f"'padding: {p.padding}' ({_PADDINGS[p.padding]})" for p, _ in fits)
        raise InputError(
            f"{label} can be unpacked in more than one way. Add {choices} to 'frames' in the "
            "instrument file."
        )

    total = max(totals)
    frame = f"{layout.rows} × {layout.columns}"
    needs = " or ".join(
        f"{p.size(total):,}" + f" with {_PADDINGS[p.padding]}" * (len(packings) > 1)
        for p in packings
    )
    whole = [8 * size // p.frame_bits for p in packings if p.size(8 * size // p.frame_bits) == size]
    if layout.packed != "none" and size == total * (layout.rows or 0) * (layout.columns or 0):
        cause = "That is a byte per pixel: set 'packed: none' in the instrument file."
    elif whole:
        cause = (
            f"It holds {whole[0]:,} whole frames, but {expected.describe()}. Check that it is not "
            "cut off, and that the instrument file is this stack's."
        )
    elif size < max(p.size(total) for p in packings):
        cause = "It is cut off, or 'frames' in the instrument file is wrong. Copy it again."
    else:
        cause = "Remove any header or trailer, or correct 'frames' in the instrument file."
    raise InputError(
        f"{label} has {size:,} bytes, but {total:,} frames of {frame} take {needs}. {cause}"
    )


def _check_order(stack: Stack, data: np.ndarray, order: Literal["little", "big"]) -> None:
    """Neighbouring pixels tend to agree, and the bit order says which meet between two bytes."""
    lowest, highest = data & 1, data >> 7
    breaks = {
        "little": np.count_nonzero(highest[:-1] != lowest[1:]),
        "big": np.count_nonzero(lowest[:-1] != highest[1:]),
    }
    other = "big" if order == "little" else "little"
    if breaks[order] - breaks[other] > _SURE * np.sqrt(sum(breaks.values())):
        stack.note(
            f"{stack.label}: the bit order looks wrong, as the frames are smoother with "
            f"'packed: {other}' than with 'packed: {order}'. Check 'frames' in the instrument file."
        )
