"""What one reading says about its amplitude u, given a Gaussian belief (the cavity) about u."""

from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.quadrature import REACH
from bpr_cli.core.vectors import Values, phase

# Points of a table across one smooth change of the moments. They then err by under 1%.
TABLE_POINTS = 96


class Tilted(NamedTuple):
    """Per reading: the cavity N(μ, v) times the reading's likelihood. v is per real component."""

    evidence: np.ndarray
    """The probability of the reading."""
    shift: np.ndarray
    """Mean − μ."""
    shrink: np.ndarray
    """1 − variance/v."""
    noise_score: np.ndarray
    """∂ log evidence / ∂ log noise."""
    flip_rate: float
    """The mean probability that a reading was replaced by a wrong one."""


def tilt(
    detector: Detector,
    readings: np.ndarray,
    mu: np.ndarray,
    v: Values,
    level: Values,
    noise: Values,
    flip_rate: float,
) -> Tilted:
    s, components = np.sqrt(v), 2 if np.iscomplexobj(mu) else 1
    floor, keep = detector.with_flips(flip_rate)

    def moments(readings: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Evidence, radial shift in units of s, shrink and noise score."""
        sums = keep * detector.moments(readings, mu, s, level, noise)
        sums[0] += floor
        sums[1:] /= sums[0]
        sums[2] = sums[1] ** 2 / components - sums[2]
        return sums

    grid = None
    if np.ndim(v) == np.ndim(level) == np.ndim(noise) == 0:
        grid = _table_grid(detector, np.abs(mu), float(s), float(level), float(noise))
    if grid is None:
        found = moments(readings, mu)
    else:
        table = moments(detector.outcomes.repeat(grid.shape[1]), grid.ravel().astype(mu.dtype))
        found = _looked_up(table, grid, detector.outcome_numbers(readings), np.abs(mu))
    evidence, radial, shrink, noise_score = found
    surprise = (1 / evidence).sum() / mu.size
    flipped = floor * ((keep + floor) * surprise - 1) / keep
    return Tilted(evidence, s * radial * phase(mu), shrink, noise_score, flipped)


def _table_grid(
    detector: Detector, rho: np.ndarray, s: float, level: float, noise: float
) -> np.ndarray | None:
    """For each outcome, a row of the |μ| over which its moments change. None if no work is saved.

    With one v, level and noise, the moments depend on |μ| and the reading alone.
    """
    most_points = rho.size / (2 * detector.outcomes.size or inf)
    if most_points <= TABLE_POINTS or not isfinite(rho.max() + s + noise):
        return None
    top, reach, spans, points = float(rho.max()) + s, REACH * s, [], TABLE_POINTS
    windows = detector.window(detector.outcomes, level, noise).radii()
    for start, risen, falling, end in windows.T.tolist():
        low = max((start if risen else falling) - reach, 0)
        width = max(min((end if falling < inf else risen) + reach, top) - low, s)
        # Gaussian noise smooths a whole rise. Any other law may have a corner, which s rounds.
        rise = max(risen - start, min(end, top) - min(falling, top)) * detector.takes_noise
        points = max(points, round(TABLE_POINTS * width / (rise + 2 * reach)))
        spans.append((low, width))
    if not points < most_points:
        return None
    lows, widths = np.array(spans).T[..., None]
    return lows + widths / (points - 1) * np.arange(points)


def _looked_up(
    table: np.ndarray, grid: np.ndarray, outcome: np.ndarray, rho: np.ndarray
) -> np.ndarray:
    """The table's columns, which follow the flattened grid, interpolated at each outcome's |μ|."""
    points, outcome = grid.shape[1], outcome.astype(np.intp)
    position = (rho - grid[:, 0].take(outcome)) / (grid[:, 1] - grid[:, 0]).take(outcome)
    position = position.clip(0, points - 1 - 1e-10)
    cell = position.astype(np.intp)
    position -= cell
    cell += points * outcome
    result = (table[:, 1:] - table[:, :-1]).take(cell, axis=1)
    result *= position
    result += table.take(cell, axis=1)
    return result
