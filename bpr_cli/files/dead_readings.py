"""Readings that a mask or the detector itself marks as bad become NaN."""

from dataclasses import replace

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.bits import are_bits
from bpr_cli.core.errors import NoSignalError
from bpr_cli.files.dead_pixels import find_dead_pixels
from bpr_cli.files.variables import Reading


def masked(y: Reading, label: str, mask: np.ndarray, notices: list[str]) -> Reading:
    is_bad = np.broadcast_to(mask != 0, y.values.shape)
    advice = " A mask is true where a reading is bad: is this one the other way round?"
    if is_bad.all():
        raise NoSignalError(f"{label} marks every reading as bad.{advice}")
    count = f"{label} marks {is_bad.sum()} of {is_bad.size} readings as bad."
    notices.append(count + advice * bool(is_bad.mean() > 0.5))
    return replace(y, values=np.where(is_bad, np.nan, y.values))


def without_markers(
    label: str, y: Reading, detector: Detector, binarise: str | None, notices: list[str]
) -> Reading:
    """Bits and bins may be signed, so only a value above them can be a marker."""
    if binarise and are_bits(y.values):
        return y
    is_marker, said = find_dead_pixels(y.values, y.stored, label)
    if not binarise:
        markers, may_be_signed = y.values[is_marker].real, "bounds" in detector.offers
        highest = detector.outcomes.max(initial=-np.inf)
        if not markers.size or ((markers <= highest) & ((markers >= 0) | may_be_signed)).any():
            return y
        said = said[:1]
    notices += said
    return replace(y, values=np.where(is_marker, np.nan, y.values))
