"""From the arguments of `bpr solve` to checked arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.detectors.base import Detector, threshold_refusal
from bpr_cli.core.detectors.bits import NotBitsError, as_bits
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.errors import InputError, suggest
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.vectors import varies
from bpr_cli.files.dead_pixels import find_dead_pixels
from bpr_cli.files.shapes import (
    Source,
    as_matrix,
    fit_to_readings,
    fit_truth,
    match_lengths,
    orient,
)
from bpr_cli.files.sources import Sources
from bpr_cli.files.thresholds import (
    check_recordings,
    check_thresholds,
    compare,
    median_thresholds,
    to_intensities,
)
from bpr_cli.files.variables import Reading, check_entries, prefer, prefer_complete, settle

_RECORDINGS = ("intensities", "amplitudes")
_POINTER = "add --binarise intensities or --binarise amplitudes"


@dataclass(frozen=True)
class StackInfo:
    """What is known of readings that are an instrument's frames."""

    label: str
    shape: tuple[int, ...]  # frames, rows, columns
    signal_shape: tuple[int, ...]
    sensing: dict[str, Any]  # its options, by dotted name
    sensing_data: np.ndarray  # the content of its file, if it has one


@dataclass(frozen=True)
class Measurements:
    """k problems that share a sensing matrix."""

    matrix: np.ndarray | Operator  # (m, n) float64 or complex128 and finite, or an instrument's
    readings: np.ndarray  # (m, k) float64, with NaN for a dead one
    detectors: list[Detector]  # one for each problem
    thresholds: np.ndarray | None  # (1, k) or (m, k), in intensity units; None if not given
    truth: np.ndarray | None  # (n, k)
    field: str | None  # "real" or "complex", if DATA says which
    files: list[Path]  # every file read
    notices: list[str]
    stack: StackInfo | None = None


def load_measurements(
    data: str | Sources | None,
    *,
    matrix: str | None,
    bits: str | None,
    threshold: str | None,
    truth: str | None,
    binarise: str | None,
    mask: str | None = None,
    describe: Callable[[Sources, int, int], list[Detector]] | None = None,
) -> Measurements:
    """Read DATA's variables `A`, `y`, `tau` and `x`, each unless its own argument overrides it.

    `describe(sources, m, k)` gives each problem's detector, which is otherwise a comparator.
    """
    at_median = wants_median(threshold, binarise)
    sources = data if isinstance(data, Sources) else Sources(data)
    a_source = sources.required(matrix, "A", "--matrix")
    y_source = sources.required(bits, "y", "--bits")
    tau_source = None if at_median else sources.threshold(threshold)
    x_source = sources.optional(truth, "x")
    field = sources.field()

    a, y, as_stored = _read_pair(a_source, y_source, binarise)
    (m, n), k = a.values.shape, y.values.shape[1]
    detectors: list[Detector] = describe(sources, m, k) if describe else [COMPARATOR] * k
    detector, notices = detectors[0], [*a.notices, *y.notices]
    if not detector.takes_threshold and (binarise or tau_source):
        unusable = tau_source.label if tau_source else "--binarise"
        raise InputError(f"{unusable}: {threshold_refusal(detector)} Leave it out.")

    if mask is not None:
        source = sources.required(mask, "mask", "--mask")
        bad = fit_to_readings(source, m, k, "mask value")
        notices += bad.notices
        y = masked(y, source.label, bad.values, notices)
    y = without_markers(y_source.label, y, detector, binarise, notices)
    # Values are checked as stored, so that messages give their place in the file.
    checked = check_readings(y_source.label, as_stored(y.values), detector, binarise)
    y = replace(y, values=as_stored(checked).reshape(m, k))
    dead = np.isnan(y.values)

    thresholds = None
    if tau_source:
        tau = fit_to_readings(tau_source, m, k, "threshold")
        thresholds = check_thresholds(tau_source.label, tau.values, dead)
        notices += tau.notices
    elif detector.takes_threshold and not at_median:
        notices += sources.unused_notices()

    signs = y.values
    if binarise:
        signs, thresholds = binarised(y_source.label, y.values, thresholds, binarise, notices)
    check_informative(y_source.label, signs, detector, y.values if binarise else None)
    notices += dead_notices(y_source.label, y.values)

    signals = None
    if x_source:
        x = fit_truth(replace(x_source, readings=prefer_complete(x_source.readings)), n, k)
        check_entries(x_source.label, x.values)
        signals = np.ascontiguousarray(x.values)
        notices += x.notices
    arrays = np.ascontiguousarray(a.values), np.ascontiguousarray(signs)
    notices = [*sources.notices, *notices]
    return Measurements(*arrays, detectors, thresholds, signals, field, sources.paths, notices)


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


def _read_pair(
    matrix: Source, bits: Source, binarise: str | None
) -> tuple[Reading, Reading, Callable[[np.ndarray], np.ndarray]]:
    """The matrix as (m, n), the readings as (m, k), and the turn between those and the file."""
    plausible = prefer(prefer_complete(matrix.readings), lambda a: as_matrix(a.values).shape[1] > 1)
    pairs = match_lengths(replace(matrix, readings=plausible), bits)
    if not binarise:
        pairs = prefer(pairs, lambda pair: _are_bits(pair[1].values))
        pairs = prefer(pairs, lambda pair: not (np.abs(pair[1].values.real % 1) > 0).any())
    a = settle(matrix.label, [pair[0] for pair in pairs])
    y = settle(bits.label, [pair[1] for pair in pairs])
    check_entries(matrix.label, a.values)
    a, turned = orient(replace(matrix, readings=[a]), replace(bits, readings=[y]))
    shape = y.values.shape
    if as_matrix(y.values).shape != turned.values.shape:
        return a, turned, np.transpose
    return a, turned, lambda values: values.reshape(shape)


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
    """Dead-pixel markers as NaN. Among bits, counts or bins, only one above the range can be."""
    if binarise and _are_bits(y.values):
        return y
    is_marker, said = find_dead_pixels(y.values, y.stored, label)
    if not binarise:
        if not is_marker.any() or y.values[is_marker].real.min() <= detector.outcomes[-1]:
            return y
        said = said[:1]
    notices += said
    return replace(y, values=np.where(is_marker, np.nan, y.values))


def _are_bits(values: np.ndarray) -> bool:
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
            raise InputError(f"{label}: {error}") from None
    if _are_bits(values) and (values == 1).any():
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
