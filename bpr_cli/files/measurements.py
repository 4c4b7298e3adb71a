"""From the arguments of `bpr solve` to checked arrays."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bpr_cli.core.detectors.bits import NotBitsError, as_bits
from bpr_cli.core.errors import InputError, suggest
from bpr_cli.core.vectors import locate
from bpr_cli.files.shapes import Source, as_matrix, fit_thresholds, fit_truth, match_lengths, orient
from bpr_cli.files.sources import Sources
from bpr_cli.files.thresholds import (
    check_recordings,
    check_thresholds,
    compare,
    median_thresholds,
    to_intensities,
)
from bpr_cli.files.variables import Reading, prefer, prefer_complete, settle

_RECORDINGS = ("intensities", "amplitudes")
_POINTER = "add --binarise intensities or --binarise amplitudes"


@dataclass(frozen=True)
class Measurements:
    """k problems that share a sensing matrix."""

    matrix: np.ndarray  # (m, n) float64 or complex128, finite
    bits: np.ndarray  # (m, k) float64: +1, -1, or NaN for a dead reading
    thresholds: np.ndarray | None  # (1, k) or (m, k), in intensity units; None if not given
    truth: np.ndarray | None  # (n, k)
    field: str | None  # "real" or "complex", if DATA says which
    files: list[Path]  # every file read
    notices: list[str]


def load_measurements(
    data: str | None,
    *,
    matrix: str | None,
    bits: str | None,
    threshold: str | None,
    truth: str | None,
    binarise: str | None,
) -> Measurements:
    """Read DATA's variables `A`, `y`, `tau` and `x`, each unless its own argument overrides it."""
    at_median = threshold is not None and threshold.lower() == "median"
    if binarise not in (None, *_RECORDINGS):
        raise InputError(f"--binarise {binarise} is not known. {suggest(binarise, _RECORDINGS)}")
    if at_median and not binarise:
        raise InputError(
            "--threshold median needs recorded values, as bits do not tell their median: "
            f"{_POINTER}, or give the threshold as a number."
        )

    sources = Sources(data)
    a_source = sources.required(matrix, "A", "--matrix")
    y_source = sources.required(bits, "y", "--bits")
    tau_source = None if at_median else sources.threshold(threshold)
    x_source = sources.optional(truth, "x")
    field = sources.field()

    a, y = _read_pair(a_source, y_source, binarise)
    (m, n), k = a.values.shape, y.values.shape[1]
    notices = [*sources.notices, *a.notices, *y.notices]
    dead = np.isnan(y.values)

    thresholds = None
    if tau_source:
        tau = fit_thresholds(tau_source, m, k)
        thresholds = check_thresholds(tau_source.label, tau.values, dead)
        notices += tau.notices
    elif not at_median:
        notices += sources.unused_notices()

    signs = y.values
    if binarise:
        signs, thresholds = _binarise(y_source.label, y.values, thresholds, binarise, notices)
    _check_informative(y_source.label, signs, y.values if binarise else None)
    if count := int(dead.sum()):
        notices.append(
            f"{y_source.label}: {count} of {dead.size} readings {'is' if count == 1 else 'are'} "
            "dead (NaN or empty) and left out."
        )

    signals = None
    if x_source:
        x = fit_truth(replace(x_source, readings=prefer_complete(x_source.readings)), n, k)
        _check_entries(x_source.label, x.values)
        signals = np.ascontiguousarray(x.values)
        notices += x.notices
    arrays = np.ascontiguousarray(a.values), np.ascontiguousarray(signs)
    return Measurements(*arrays, thresholds, signals, field, sources.paths, notices)


def _read_pair(matrix: Source, bits: Source, binarise: str | None) -> tuple[Reading, Reading]:
    """The matrix as (m, n), and the bits or recordings as (m, k)."""
    plausible = prefer(prefer_complete(matrix.readings), lambda a: as_matrix(a.values).shape[1] > 1)
    pairs = match_lengths(replace(matrix, readings=plausible), bits)
    if not binarise:
        pairs = prefer(pairs, lambda pair: _are_bits(pair[1].values))
    a = settle(matrix.label, [pair[0] for pair in pairs])
    y = settle(bits.label, [pair[1] for pair in pairs])

    # Entries are checked before any turning, so that messages give their place in the file.
    _check_entries(matrix.label, a.values)
    y = replace(y, values=_check_readings(bits.label, y.values, binarise))
    return orient(replace(matrix, readings=[a]), replace(bits, readings=[y]))


def _are_bits(values: np.ndarray) -> bool:
    try:
        as_bits(values)
    except NotBitsError:
        return False
    return True


def _check_entries(label: str, values: np.ndarray) -> None:
    if (wrong := ~np.isfinite(values)).any():
        value = values[wrong][0]
        raise InputError(
            f"{label}: the entry {locate(wrong)} is {'NaN or empty' if np.isnan(value) else value}"
            f" ({wrong.sum()} in all). Every entry must be a finite number: correct it."
        )
    if not values.any():
        raise InputError(f"{label} is all zeros. Check that it is the variable you meant.")


def _check_readings(label: str, values: np.ndarray, binarise: str | None) -> np.ndarray:
    if not binarise:
        try:
            return as_bits(values)
        except NotBitsError as error:
            raise NotBitsError(f"{label}: {error} For recorded values, {_POINTER}.") from None
    if _are_bits(values) and (values == 1).any():
        raise InputError(f"{label} holds bits already. Leave out --binarise.")
    return check_recordings(label, values)


def _binarise(
    label: str, recordings: np.ndarray, levels: np.ndarray | None, kind: str, notices: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Bits, and their thresholds in intensity units. Without `levels`, the medians serve."""
    where = "the given threshold"
    if levels is None:
        levels = median_thresholds(recordings)
        where = "each column's median" if levels.size > 1 else f"their median, {levels.item():g}"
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


def _check_informative(label: str, bits: np.ndarray, recordings: np.ndarray | None) -> None:
    if np.isnan(bits).all():
        raise InputError(f"{label}: every reading is dead (NaN or empty). Check the export.")
    if ((bits > 0).any(axis=0) & (bits < 0).any(axis=0)).any():
        return
    scope = "within each column, the bits" if bits.shape[1] > 1 else "the bits"
    fix = "Record again with a threshold near the median intensity."
    if recordings is not None:
        fix = (
            f"The recordings run from {np.nanmin(recordings):g} to {np.nanmax(recordings):g}: "
            "they must vary, and the threshold, in their units, must lie among them."
        )
    raise InputError(f"{label}: {scope} are all the same, so they say nothing of the signal. {fix}")
