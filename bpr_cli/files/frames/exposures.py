"""Sum a photon counter's binary exposures, a piece of the stack at a time."""

from collections.abc import Iterable

import numpy as np

from bpr_cli.core.detectors.bits import NotBitsError, as_bits
from bpr_cli.core.errors import InputError
from bpr_cli.files.frames.axes import Placed


def sum_exposures(
    label: str, pieces: Iterable[Placed], shape: tuple[int, ...], exposures: int
) -> np.ndarray:
    """How many exposures of each reading clicked; NaN where one of them is NaN."""
    counts = np.zeros(shape, np.min_scalar_type(exposures))
    levels: set[float] = set()
    for readings, window, frames in pieces:
        clicks = frames > 0
        if not (found := _levels(frames)) <= levels:
            levels |= found
            _check_binary(label, levels, exposures)
        if frames.dtype.kind == "f" and (dead := np.isnan(frames)).any():
            counts = counts.astype(np.promote_types(counts.dtype, np.float32), copy=False)
            clicks = np.where(dead, np.float32(np.nan), clicks)
        for reading in np.unique(readings):
            counts[reading, *window] += clicks[readings == reading].sum(0, counts.dtype)
    return counts


def _levels(frames: np.ndarray) -> set[float]:
    """The distinct values. Binary frames have two, which are found without sorting."""
    low, high = frames.min(), frames.max()
    if ((frames == low) | (frames == high)).all():
        return {float(low), float(high)}
    return set(np.unique(frames[~np.isnan(frames)]).astype(float).tolist())


def _check_binary(label: str, levels: set[float], exposures: int) -> None:
    try:
        as_bits(list(levels))
    except NotBitsError:
        shown = ", ".join(f"{level:.10g}" for level in sorted(levels)[:4])
        raise InputError(
            f"{label} has {exposures:,} frames per reading, so they must be binary exposures, but "
            f"they hold the values {shown}{', ...' * (len(levels) > 4)}. Save them as 0 and 1, or "
            "save one frame of counts per reading."
        ) from None
