"""The probability of a frame's readings, given amplitudes that are known up to an error.

Everything is in single precision, and the error may be a column of several to try.
"""

from typing import Any, NamedTuple

import numpy as np

from bpr_cli.core.detectors.base import Detector

# Stands for the width of a bin that has no upper edge, where infinity would give 0·∞.
WIDE = 1e6
Error = float | np.ndarray


def _normal(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Φ(x) and its slope, to within 2e-4 by a tanh, which is ten times as fast."""
    squared = x * x
    squared *= 0.0357
    squared += 0.7979
    t = np.tanh(x * squared)
    t *= 0.5
    squared *= 6
    squared -= 4 * 0.7979
    squared *= 0.25 - t * t
    t += 0.5
    return t, squared


class Bins(NamedTuple):
    """Each amplitude lies on one `side` of an `edge`, and within a `width` of it."""

    edge: np.ndarray
    side: np.ndarray
    width: np.ndarray | None

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray) -> "Bins":
        """From bounds on the amplitudes. One that is 0 or infinite is no bound."""
        is_above = (low > 0) | np.isinf(high)
        width = np.where(is_above, np.minimum(high - low, WIDE), WIDE).astype(np.float32)
        edge = np.minimum(np.where(is_above, low, high), WIDE).astype(np.float32)
        return cls(edge, is_above * np.float32(2) - 1, width if width.min() < WIDE else None)

    def probability(self, amplitude: np.ndarray, error: Error) -> tuple[np.ndarray, np.ndarray]:
        """p and its slope in the amplitude."""
        rate = self.side * (1 / error)
        x = (amplitude - self.edge) * rate
        p, slope = _normal(x)
        if self.width is not None:
            beyond, its_slope = _normal(x - self.width * (1 / error))
            p, slope = np.maximum(p - beyond, 0), slope - its_slope
        slope *= rate
        return p, slope

    def centroids(self, mean: float, spread: float) -> np.ndarray:
        """Each amplitude's mean, if it was normal before it was read (Tweedie's formula)."""
        p, slope = self.probability(np.array([mean], np.float32), spread)
        inside = (mean + spread**2 * slope / (p + 1e-6) - self.edge) * self.side
        return (self.edge + self.side * inside.clip(0, self.width)).clip(0)


class Counts(NamedTuple):
    """Readings with a randomness of their own, under the detector's likelihood.

    An error widens that likelihood about its `peak`, as it would widen a Gaussian of this `width`.
    """

    readings: np.ndarray
    gain: np.ndarray
    """What turns an intensity into the detector's at a level of 1."""
    peak: np.ndarray
    width: np.ndarray
    detector: Detector

    @classmethod
    def of(cls, detector: Detector, readings: np.ndarray, gain: np.ndarray) -> "Counts":
        values, places = np.unique(readings, return_inverse=True)
        peak = np.sqrt(detector.pivot(values, 1.0)) + 1e-9
        width = detector.scatter(values, 1.0, detector.given_noise or 0.0) / (2 * peak)
        parts = readings, gain, peak[places] * gain**-0.5, width[places] * gain**-0.5
        return cls(*np.array(np.broadcast_arrays(*parts), np.float32), detector)  # type: ignore[call-arg]

    def probability(self, amplitude: np.ndarray, error: Error) -> tuple[np.ndarray, np.ndarray]:
        shrink = self.width / np.sqrt(self.width**2 + error**2)
        nearer = self.peak + (amplitude - self.peak) * shrink
        readings = np.broadcast_to(self.readings, nearer.shape).ravel()
        noise = self.detector.given_noise or 0.0
        score = self.detector.log_likelihood(readings, (self.gain * nearer**2).ravel(), 1.0, noise)
        log_p, slope = np.zeros((2, *nearer.shape), np.float32)
        log_p.reshape(-1)[score.rows], slope.reshape(-1)[score.rows] = score[1:3]
        p = shrink * np.exp(log_p)
        return p, p * slope * (2 * self.gain * nearer * shrink)

    def centroids(self, mean: float, spread: float) -> np.ndarray:
        shrink = spread / np.hypot(spread, self.width)
        return (mean + (self.peak - self.peak.mean()) * shrink).clip(0)


def at(frame: Bins | Counts, pixels: np.ndarray) -> Bins | Counts:
    """The same for some pixels, numbered row by row."""
    parts: list[Any] = [v.take(pixels) if isinstance(v, np.ndarray) else v for v in frame]
    return type(frame)(*parts)
