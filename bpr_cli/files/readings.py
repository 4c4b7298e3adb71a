"""The steps from recorded values to checked readings, for a matrix and for a stack alike."""

from dataclasses import replace

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.bits import NotBitsError, as_bits
from bpr_cli.core.errors import InputError, suggest
from bpr_cli.core.vectors import varies
from bpr_cli.files.dead_pixels import find_dead_pixels
from bpr_cli.files.thresholds import check_recordings, compare, median_thresholds, to_intensities
from bpr_cli.files.variables import Reading

_RECORDINGS = ("intensities", "amplitudes")
_POINTER = "add --binarise intensities or --binarise amplitudes"


def wants_median(threshold: str | None, binarise: str | None) -> bool:
    at_median = threshold is not None and threshold.lower() == "median"
    if binarise not in (None, *_RECORDINGS):
        raise InputError(f"--binarise {binarise} is not known. {suggest(binarise, _RECORDINGS)}")
    if at_median and not binarise:
        raise InputError(
            "--threshold median needs recorded values, as bits do not tell their median: "
            f"{_POINTER}, or give the threshold as a number."
        )
    return at_median


def dead_notices(label: str, readings: np.ndarray) -> list[str]:
    count = int(np.isnan(readings).sum())
    some = f"{count} of {readings.size} readings {'is' if count == 1 else 'are'}"
    return [f"{label}: {some} dead (NaN, empty or marked) and left out."] * bool(count)


def masked(y: Reading, label: str, mask: np.ndarray, notices: list[str]) -> Reading:
    is_bad = np.broadcast_to(mask != 0, y.values.shape)
    advice = " A mask is true where a reading is bad: is this one the other way round?"
    if is_bad.all():
        raise InputError(f"{label} marks every reading as bad.{advice}")
    count = f"{label} marks {is_bad.sum()} of {is_bad.size} readings as bad."
    notices.append(count + advice * bool(is_bad.mean() > 0.5))
    return replace(y, values=np.where(is_bad, np.nan, y.values))


def without_markers(
    label: str, y: Reading, detector: Detector, binarise: str | None, notices: list[str]
) -> Reading:
    """Dead-pixel markers as NaN. Bits and bins may be signed, so only one above them can be."""
    if binarise and are_bits(y.values):
        return y
    is_marker, said = find_dead_pixels(y.values, y.stored, label)
    if not binarise:
        markers, may_be_signed = y.values[is_marker].real, "bounds" in detector.offers
        is_reading = (markers <= detector.outcomes.max(initial=-np.inf)) & (
            (markers >= 0) | may_be_signed
        )
        if not markers.size or is_reading.any():
            return y
        said = said[:1]
    notices += said
    return replace(y, values=np.where(is_marker, np.nan, y.values))


def are_bits(values: np.ndarray) -> bool:
    try:
        as_bits(values)
    except NotBitsError:
        return False
    return True


def check_readings(
    label: str, values: np.ndarray, detector: Detector, binarise: str | None
) -> np.ndarray:
    if not binarise:
        try:
            return detector.as_readings(values)
        except NotBitsError as error:
            raise NotBitsError(
                f"{label}: {error} For recorded values, {_POINTER}. For counts of photons or a "
                "converter's bins, add --set detector=photon or --set detector=quantiser."
            ) from None
        except InputError as error:
            raise InputError(f"{label}: {error} Or mark it with --mask.") from None
    if are_bits(values) and (values == 1).any():
        raise InputError(f"{label} holds bits already. Leave out --binarise.")
    return check_recordings(label, values)


def binarised(
    label: str,
    recordings: np.ndarray,
    levels: np.ndarray | None,
    kind: str,
    notices: list[str],
    part: str = "column",
) -> tuple[np.ndarray, np.ndarray]:
    """Bits, and their thresholds in intensity units. Without `levels`, the medians serve."""
    where = "the given threshold"
    if levels is None:
        levels = median_thresholds(recordings)
        where = f"each {part}'s median" if levels.size > 1 else f"their median, {levels.item():g}"
        if (levels < 0).any() and (levels <= 0).all():
            raise InputError(
                f"{label}: the median is negative, which {kind} cannot be. Remove any offset, and "
                "convert decibels to linear units."
            )
        if negative := int((levels < 0).sum()):
            where += f", or at 0 in the {negative} whose median is negative"
            levels = levels.clip(min=0)
    notices.append(f"{label}: the {kind} were binarised at {where}.")
    bits = compare(recordings, levels)
    return bits, to_intensities(label, levels) if kind == "amplitudes" else levels


def check_informative(
    label: str,
    bits: np.ndarray,
    detector: Detector,
    recordings: np.ndarray | None,
    part: str = "column",
) -> None:
    if np.isnan(bits).all():
        raise InputError(f"{label}: every reading is dead (NaN or empty). Check the export.")
    if varies(bits).any():
        return
    scope = f"within each {part}, the readings" if bits.shape[1] > 1 else "the readings"
    fix = detector.balance_advice
    if recordings is not None:
        fix = (
            f"The recordings run from {np.nanmin(recordings):g} to {np.nanmax(recordings):g}: "
            "they must vary, and the threshold, in their units, must lie among them."
        )
    raise InputError(f"{label}: {scope} are all the same, so they say nothing of the signal. {fix}")
