"""Check thresholds, and turn recorded intensities or amplitudes into bits."""

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.core.vectors import locate


def check_thresholds(label: str, thresholds: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Thresholds of shape (1, k) or (m, k), with a typical one where a dead reading has none."""
    if thresholds.imag.any():
        raise InputError(f"{label} is complex. A threshold is a real number, 0 or more.")
    thresholds = thresholds.real
    unused = dead if len(thresholds) > 1 else dead.all(axis=0, keepdims=True)
    missing = np.isnan(thresholds) & unused
    wrong = ~(np.isfinite(thresholds) & (thresholds >= 0) | missing)
    if wrong.any():
        place = "" if wrong.all() else f" {locate(wrong)}"
        raise InputError(
            f"{label}: the threshold{place} is {thresholds[wrong][0]:g}. A threshold is compared "
            "with |A x|², so it must be a finite number, 0 or more."
        )
    live = thresholds[~unused]
    if live.size and not live.any():
        raise InputError(
            f"{label}: every threshold is zero, which any intensity exceeds. Give the "
            "comparator's real level, or no threshold to recover only the signal's direction."
        )
    return np.where(missing, live.max(initial=0) or 1.0, thresholds)


def check_recordings(label: str, recordings: np.ndarray) -> np.ndarray:
    """Real recordings, finite but for NaN at dead readings."""
    if recordings.imag.any():
        raise InputError(
            f"{label} is complex, but --binarise takes recorded intensities or amplitudes. "
            "Save the absolute values, and use --binarise amplitudes."
        )
    if (infinite := np.isinf(recordings)).any():
        raise InputError(
            f"{label}: the recording {locate(infinite)} is infinite. Write NaN for a dead reading."
        )
    return recordings.real


def median_thresholds(recordings: np.ndarray) -> np.ndarray:
    """A (1, k) threshold at each column's median, halfway between the two levels that it parts.

    Counts tie at their median. With a median of 7, the bits tell 7 or less from 8 or more, so the
    threshold that they stand for is 7.5.
    """
    thresholds = np.zeros((1, recordings.shape[1]))
    for j, column in enumerate(recordings.T):
        live = np.sort(column[~np.isnan(column)])
        if live.size == 0:
            continue
        levels = np.unique(live)
        # Where most readings are saturated, nothing exceeds the median: part them from the rest.
        above = min(int(np.searchsorted(levels, live[(live.size - 1) // 2])) + 1, len(levels) - 1)
        low, high = levels[max(above - 1, 0)], levels[above]
        middle = low / 2 + high / 2
        thresholds[0, j] = middle if middle < high else low
    return thresholds


def compare(recordings: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """+1 where a recording exceeds its threshold, -1 where not, and NaN where it is dead."""
    return np.where(np.isnan(recordings), np.nan, np.where(recordings > thresholds, 1.0, -1.0))


def to_intensities(label: str, amplitudes: np.ndarray) -> np.ndarray:
    """Thresholds on amplitudes as thresholds on intensities."""
    if amplitudes.max() > np.sqrt(np.finfo(np.float64).max):
        raise InputError(f"{label}: {amplitudes.max():g} is too large to square. Use other units.")
    return amplitudes**2
