"""Readings that a mask or the detector itself marks as bad become NaN.

A detector that counts has no NaN, so it writes a value that no count can take: one at the top of
a wide integer type, or a negative one. In a narrow type the top is within reach of the light, and
means saturation.
"""

import numpy as np

from bpr_cli.core.dataset.recording import Given
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.bits import are_bits
from bpr_cli.core.errors import NoSignalError
from bpr_cli.files.variables import Reading

# Detectors step down from the top of the type to tell one fault from another: a gap between
# modules, a dead pixel, a hot one.
_MARKERS_AT_THE_TOP = 16
_WIDE_ENDS = (2.0**31 - 1, 2.0**32 - 1, 2.0**63, 2.0**64, -(2.0**31), -(2.0**63))
_SIGNED_BOTTOMS = (-(2.0**7), -(2.0**15), -(2.0**31), -(2.0**63))
_LOWEST_MARKER = -2
_DEPTHS = (8, 10, 12, 14, 16)
# Text of six significant digits, the default of C's %g, moves a marker by up to this share.
_ROUNDING = 5e-6
# Where the type does not vouch for a marker, it must stand this far beyond every other value.
_ISOLATION = 4


def without_dead(
    y: Reading, label: str, mask: Given | None, detector: Detector, binarise: bool
) -> tuple[np.ndarray, list[str]]:
    """The values with NaN for the bad ones, and notices."""
    values, notices = y.values, []
    if mask:
        is_bad = np.broadcast_to(mask.values, values.shape)
        values, notices = np.where(is_bad, np.nan, values), [_describe_mask(mask.label, is_bad)]
    if binarise and are_bits(values):
        return values, notices
    is_marker, said = find_dead_pixels(values, y.stored, label)
    if not binarise:  # bits and bins may be signed, so only a value above them can be a marker
        markers, may_be_signed = values[is_marker].real, "bounds" in detector.offers
        highest = detector.outcomes.max(initial=-np.inf)
        if not markers.size or ((markers <= highest) & ((markers >= 0) | may_be_signed)).any():
            return values, notices
        said = said[:1]
    return np.where(is_marker, np.nan, values), notices + said


def _describe_mask(label: str, is_bad: np.ndarray) -> str:
    advice = (
        " A mask is true where a reading is bad: is this one the other way round? Then add "
        "--invert-mask, or remove that flag."
    )
    if is_bad.all():
        raise NoSignalError(f"{label} marks every reading as bad.{advice}")
    count = f"{label} marks {is_bad.sum()} of {is_bad.size} readings as bad ({is_bad.mean():.0%})."
    return count + advice * bool(is_bad.mean() > 0.5)


def find_dead_pixels(
    values: np.ndarray, stored: np.dtype | None, label: str
) -> tuple[np.ndarray, list[str]]:
    """Which recordings or counts are dead-pixel markers, and notices of what was assumed.

    `values` may have any shape, and may have been widened from `stored`, their type in the file
    (None for text). NaN is not reported. Bits are not for this function, since -1 is one.
    """
    values = values.real
    levels, tallies = np.unique(values[np.isfinite(values)], return_counts=True)
    numbers = levels.astype(np.float64)
    kind = np.dtype(np.float64 if stored is None else stored)
    if not len(levels) or kind.kind == "b":
        return np.zeros(values.shape, bool), []

    is_marker = _at_an_end(numbers, kind)
    # Noise about a subtracted dark level reaches further down, or is not whole. Where it is so
    # faint that it passes for markers, leaving it out makes no bit wrong; the reverse would.
    is_count = (numbers == np.round(numbers)) & (numbers >= _LOWEST_MARKER)
    is_small = ~is_marker & (numbers < 0) & is_count[~is_marker].all()
    is_marker |= is_small
    notices = []
    if is_marker.any():
        notices.append(
            f"{label}: {_tally(levels, tallies, is_marker)}, which is how detectors mark dead "
            "pixels. They are taken as dead and left out."
        )
    if is_small.any():
        notices[0] += " If they are real readings after dark subtraction, raise them to 0."
    kept = np.flatnonzero(~is_marker)
    if kept.size and (bits := _saturated_bits(numbers[kept[-1]], tallies[kept[-1]], kind)):
        notices.append(
            f"{label}: {_tally(levels, tallies, kept[-1:])}, the largest {bits}-bit value. They "
            "are taken as saturated, and so as bright. If they mark dead pixels, write NaN in "
            "their place or give --mask."
        )
    return np.isin(values, levels[is_marker]), notices


def _at_an_end(levels: np.ndarray, kind: np.dtype) -> np.ndarray:
    """The levels at the top of a wide integer type, or at the bottom of a signed one."""
    is_wide = kind.kind in "iu" and kind.itemsize >= 4
    sure = levels >= (float(np.iinfo(kind).max - _MARKERS_AT_THE_TOP) if is_wide else np.inf)
    likely = np.any([np.isclose(levels, end, rtol=_ROUNDING, atol=0) for end in _WIDE_ENDS], axis=0)
    likely &= np.abs(levels) > _ISOLATION * np.abs(levels[~likely]).max(initial=0)
    # A narrow type's bottom is a marker only where no reading comes near: else it is clipping.
    is_bottom = np.isin(levels, _SIGNED_BOTTOMS)
    lowest = levels[~(is_bottom | likely)].min(initial=0)
    return sure | likely | is_bottom & (levels < _ISOLATION * lowest)


def _saturated_bits(top: float, tally: int, kind: np.dtype) -> int | None:
    """The depth of the converter whose full scale is the highest level, if there is one."""
    if kind.kind in "iu" and kind.itemsize <= 2 and top == np.iinfo(kind).max:
        return 8 * kind.itemsize
    # Any other type holds larger values, so only a pile-up speaks of saturation. Some cameras put
    # their bits at the high end of 16.
    fitting = [bits for bits in _DEPTHS if top in (2**bits - 1, (2**bits - 1) << (16 - bits))]
    return fitting[0] if fitting and tally > 1 else None


def _tally(levels: np.ndarray, tallies: np.ndarray, chosen: np.ndarray) -> str:
    count = int(tallies[chosen].sum())
    shown = " or ".join(str(int(level)) for level in levels[chosen])
    return f"{count:,} of {tallies.sum():,} readings {'is' if count == 1 else 'are'} {shown}"
