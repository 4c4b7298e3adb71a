"""Where to cut recorded intensities or amplitudes. Arrays have a column per frame or problem."""

import numpy as np

from bpr_cli.core.errors import NoSignalError


def quantile_edges(recordings: np.ndarray, bins: int) -> np.ndarray:
    """The bins − 1 edges that part each column equally, each halfway between two of its values.

    Counts tie at their median. With a median of 7, the bits tell 7 or less from 8 or more, so the
    threshold that they stand for is 7.5.
    """
    edges = np.zeros((bins - 1, recordings.shape[1]))
    for j, column in enumerate(recordings.T):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if values.size == 0:
            continue
        last_below = np.searchsorted(counts.cumsum(), counts.sum() * np.arange(1, bins) / bins)
        # Where most readings are saturated, nothing exceeds the median: part them from the rest.
        above = np.minimum(last_below + 1, values.size - 1)
        low, high = values[np.maximum(above - 1, 0)], values[above]
        middle = low / 2 + high / 2
        edges[:, j] = np.where(middle < high, middle, low)
    return edges


def medians(label: str, recordings: np.ndarray, kind: str, part: str) -> tuple[np.ndarray, str]:
    """A threshold for each column, and their description."""
    levels = quantile_edges(recordings, 2)
    where = f"each {part}'s median" if levels.size > 1 else f"their median, {levels.item():g}"
    if (levels < 0).any() and (levels <= 0).all():
        raise NoSignalError(
            f"{label}: the median is negative, which {kind} cannot be. Remove any offset, and "
            "convert decibels to linear units."
        )
    if negative := int((levels < 0).sum()):
        where += f", or at 0 in the {negative} whose median is negative"
    return levels.clip(min=0), where


def equal_bins(recordings: np.ndarray, bins: int, are_alike: bool) -> np.ndarray:
    """Positive edges for each column. Where values tie, edges repeat and leave bins empty.

    Frames that are alike share one set of edges, times each one's median.
    """
    edges = quantile_edges(recordings, bins)
    if are_alike:
        scales = np.maximum(edges[bins // 2 - 1], 1e-12 * edges.max())
        edges = quantile_edges((recordings / scales).reshape(-1, 1), bins) * scales
    # An edge at or below 0 parts only noise. A column with no other has nothing above any edge.
    least = edges.min(axis=0, where=edges > 0, initial=max(np.nanmax(recordings), 1e-300))
    return np.maximum(edges, least)
