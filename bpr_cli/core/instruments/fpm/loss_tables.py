"""A detector's law as tables, so that a frame's loss costs one look-up per pixel.

A reading's loss depends on its intensity only through z = log(intensity / level). The tables hold
it as a broken line in z, one table for each blur and rate of outliers.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bpr_cli.core.detectors.base import AmplitudeNoise, Detector

# How far z reaches below the lowest reading's pivot and above the highest's. Beyond, all is flat.
BELOW, ABOVE = 12.0, 7.0
# A table stays within a few megabytes: the more kinds of reading, the fewer bins.
MOST_BINS, MOST_ENTRIES, MOST_CODES, MOST_TABLES = 8192, 2**18, 128, 64
# The errors in amplitude that a frame may have, over a typical reading's amplitude. The least is
# about a bin wide, and the largest leaves a frame with next to no say.
BLURS = 2 ** np.arange(-9, 1.6, 0.5)
OUTLIERS = (0.001, 0.004, 0.015, 0.04, 0.1, 0.2, 0.4)


class Smoothing(NamedTuple):
    rung: int
    """Which of `BLURS`."""
    outliers: float
    """The share of the readings that have nothing to do with the object."""


class Law:
    """Readings become codes 0, 1, …, and `dead` is the code of those that are left out."""

    def __init__(self, detector: Detector, readings: np.ndarray) -> None:
        self._detector = detector
        outcomes = detector.outcomes
        counts = np.bincount(detector.outcome_numbers(readings), minlength=outcomes.size)
        pivots = np.broadcast_to(detector.pivot(outcomes, 1.0), outcomes.shape)
        self.unit = float(pivots[np.searchsorted(counts.cumsum(), counts.sum() / 2)])
        """The intensity, over the level, near which a typical reading tells most."""
        kept = np.flatnonzero(counts)
        if kept.size > MOST_CODES:  # neighbours share a code, at even steps of amplitude
            steps = np.linspace(kept[0] ** 0.5, kept[-1] ** 0.5, MOST_CODES)
            kept = np.unique(np.rint(steps**2).astype(int))
        self.readings = outcomes[kept]
        self._codes = np.searchsorted((kept[1:] + kept[:-1]) / 2, np.arange(outcomes.size))
        self.dead = kept.size
        self.bins = min(MOST_BINS, MOST_ENTRIES // kept.size)
        low, high = np.log(pivots[kept[[0, -1]]] / self.unit)
        self.z = np.linspace(low - BELOW, high + ABOVE, self.bins + 1)
        self.step = float(self.z[1] - self.z[0])
        self.least_ratio = float(np.exp(self.z[1]))
        self._chances: dict[int, np.ndarray] = {}
        self._tables: dict[Smoothing, np.ndarray] = {}

    def codes(self, readings: np.ndarray) -> np.ndarray:
        return self._codes[self._detector.outcome_numbers(readings)]

    def chances(self, rung: int) -> np.ndarray:
        """p(reading | z), with a row per code."""
        if rung not in self._chances:
            intensity = np.tile(self.unit * np.exp(self.z), self.dead)
            blur = AmplitudeNoise(float(BLURS[rung] * np.sqrt(self.unit)), is_complex=True)
            noise = self._detector.given_noise or 0.0
            readings = self.readings.repeat(self.z.size)
            score = self._detector.log_likelihood(readings, intensity, 1.0, noise, blur)
            chances = np.ones(intensity.size)
            chances[score.rows] = np.exp(score.log_p)
            # An error also scales an intensity. That widens a law which has no edge to blur.
            width = BLURS[rung] / self.step
            self._chances[rung] = _smoothed(chances.reshape(self.dead, -1), width)
        return self._chances[rung]

    def _table(self, smoothing: Smoothing) -> np.ndarray:
        """The loss at each bin's start, and as the imaginary part its rise over the bin."""
        if smoothing not in self._tables:
            if len(self._tables) == MOST_TABLES:
                del self._tables[next(iter(self._tables))]
            outliers = smoothing.outliers
            loss = -np.log((1 - outliers) * self.chances(smoothing.rung) + outliers / self.dead)
            table = np.zeros((self.dead + 1, self.bins), np.complex64)
            table.real[:-1] = loss[:, :-1]
            table.imag[:-1, 1:-1] = np.diff(loss)[:, 1:-1]
            self._tables[smoothing] = table.ravel()
        return self._tables[smoothing]

    def locate(self, ratio: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each reading's entry in the tables and its place within the bin.

        `ratio` is its intensity over level·unit, and is positive.
        """
        place = np.log(ratio)
        place -= float(self.z[0])
        place *= 1 / self.step
        place.clip(0, self.bins - 1, out=place)
        start = np.floor(place)
        place -= start
        entries = np.multiply(codes, self.bins, dtype=np.int32)
        entries += start.astype(np.int32)
        return entries, place

    def loss(
        self, located: tuple[np.ndarray, np.ndarray], smoothing: Smoothing
    ) -> tuple[float, np.ndarray]:
        """−Σ log p, and each reading's slope in z, times `step`."""
        entries, place = located
        found = self._table(smoothing).take(entries, mode="wrap")
        rise = np.ascontiguousarray(found.imag)
        return float(found.sum().real) + float(np.vdot(rise, place)), rise


def _smoothed(rows: np.ndarray, width: float) -> np.ndarray:
    """Each row under a Gaussian of this many bins, mirrored at its ends."""
    angles = np.pi * np.arange(rows.shape[1]) / rows.shape[1]
    # The discrete Gaussian, which stays positive however narrow it is.
    return fft.idct(fft.dct(rows) * np.exp(width**2 * (np.cos(angles) - 1))).clip(0, 1)
