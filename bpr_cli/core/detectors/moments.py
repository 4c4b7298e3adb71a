"""What one reading says about its amplitude u, given a Gaussian belief (the cavity) about u."""

from dataclasses import dataclass

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.vectors import Values, phase

# Points of a table per standard deviation of the cavity. The moments then err by under 1%.
TABLE_POINTS = 8


@dataclass(frozen=True)
class Tilted:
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
    *,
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

    # With one v, level and noise, the moments depend on |μ| and the reading alone.
    are_alike = np.ndim(v) == np.ndim(level) == np.ndim(noise) == 0
    position = np.abs(mu) * (TABLE_POINTS / s)
    if are_alike and 0 < detector.outcomes.size * (position.max() + 2) < mu.size:
        cell, points = position.astype(np.intp), int(position.max()) + 2
        grid = np.tile(np.arange(points) * (s / TABLE_POINTS), detector.outcomes.size)
        table = moments(detector.outcomes.repeat(points), grid.astype(mu.dtype))
        position -= cell
        cell += points * detector.outcome_numbers(readings).astype(np.intp)
        sums = np.diff(table).take(cell, axis=1)
        sums *= position
        sums += table.take(cell, axis=1)
    else:
        sums = moments(readings, mu)
    evidence, radial, shrink, noise_score = sums
    surprise = (1 / evidence).sum() / mu.size
    flipped = floor * ((keep + floor) * surprise - 1) / keep
    return Tilted(evidence, s * radial * phase(mu), shrink, noise_score, flipped)
