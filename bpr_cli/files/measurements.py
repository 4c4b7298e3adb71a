"""From the arguments of `bpr solve` to checked arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.detectors.base import Detector, threshold_refusal
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.errors import InputError
from bpr_cli.core.operators.base import Operator
from bpr_cli.files.readings import (
    are_bits,
    binarised,
    check_informative,
    check_readings,
    dead_notices,
    masked,
    wants_median,
    without_markers,
)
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
    check_thresholds,
)
from bpr_cli.files.variables import Reading, check_entries, prefer, prefer_complete, settle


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
        try:
            x = fit_truth(replace(x_source, readings=prefer_complete(x_source.readings)), n, k)
        except InputError as error:
            # An x deep in a struct of settings is more often a position than a truth.
            if truth or x_source.label.endswith(":x"):
                raise
            notices.append(f"{error} So it is not taken for the truth.")
        else:
            check_entries(x_source.label, x.values)
            signals = np.ascontiguousarray(x.values)
            notices += x.notices
    arrays = np.ascontiguousarray(a.values), np.ascontiguousarray(signs)
    notices = [*sources.notices, *notices]
    return Measurements(*arrays, detectors, thresholds, signals, field, sources.paths, notices)


def _read_pair(
    matrix: Source, bits: Source, binarise: str | None
) -> tuple[Reading, Reading, Callable[[np.ndarray], np.ndarray]]:
    """The matrix as (m, n), the readings as (m, k), and the turn between those and the file."""
    plausible = prefer(prefer_complete(matrix.readings), lambda a: as_matrix(a.values).shape[1] > 1)
    pairs = match_lengths(replace(matrix, readings=plausible), bits)
    if not binarise:
        pairs = prefer(pairs, lambda pair: are_bits(pair[1].values))
        pairs = prefer(pairs, lambda pair: not (np.abs(pair[1].values.real % 1) > 0).any())
    a = settle(matrix.label, [pair[0] for pair in pairs])
    y = settle(bits.label, [pair[1] for pair in pairs])
    check_entries(matrix.label, a.values)
    a, turned = orient(replace(matrix, readings=[a]), replace(bits, readings=[y]))
    shape = y.values.shape
    if as_matrix(y.values).shape != turned.values.shape:
        return a, turned, np.transpose
    return a, turned, lambda values: values.reshape(shape)
