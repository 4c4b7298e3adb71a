"""A model of the frames, and the loss that their readings give it.

Frame k's intensity over its level is gₖ|uₖ|²/levelₖ + bₖ², for a gain g and a background b. Each
frame also has its own blur: the error in amplitude that the model leaves there.
"""

from copy import copy

import numpy as np

from bpr_cli.core.instruments.fpm.geometry import Geometry, PupilSlopes
from bpr_cli.core.instruments.fpm.loss_tables import BLURS, OUTLIERS, Smoothing
from bpr_cli.core.instruments.fpm.stack import Stack
from bpr_cli.core.instruments.fpm.sweeps import Exposure

FIRST_RUNG = int(np.searchsorted(BLURS, 0.25))
# A blur falls by at most this many rungs in a round, which anneals the loss. It may rise faster.
MOST_FALL, MOST_RISE = 4, 6
# A background starts at this share of its frame's typical amplitude. At zero it has no slope.
FIRST_BACKGROUND = 0.3
MOST_LOG_GAIN = 20.0  # a trial step beyond it would overflow


class Fit:
    """`stack` holds the readings that are fitted, and `held` those that judge the fit."""

    def __init__(
        self,
        stack: Stack,
        held: Stack,
        geometry: Geometry,
        corrections: np.ndarray,
        has_backgrounds: bool = False,
    ) -> None:
        self.stack, self.held, self.geometry = stack, held, geometry
        self.correct(corrections)
        exposure = Exposure(stack)
        self.spectrum = exposure.start(self.windows)
        self.precision = np.zeros(self.spectrum.shape, np.float32)
        """Of the prior on each frequency."""
        self.typical = np.sqrt(exposure.ratios)
        self.is_dark = self.windows.optics.is_dark
        self.log_gains = np.zeros(len(stack))
        self.backgrounds = FIRST_BACKGROUND * self.typical * (self.is_dark & has_backgrounds)
        self.rungs = np.full(len(stack), FIRST_RUNG)
        self.outliers = OUTLIERS[len(OUTLIERS) // 3]

    def branch(self) -> "Fit":
        """A copy to go on from. A descent replaces the other arrays, and never writes to them."""
        other = copy(self)
        other.rungs = self.rungs.copy()
        return other

    def correct(self, corrections: np.ndarray) -> None:
        self.corrections = corrections
        self.windows = self.stack.windows(self.geometry.corrected(self.stack.optics, corrections))

    def _frame(self, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The field, the factor on its intensity, their product, and that with the background."""
        field = self.windows.field(self.spectrum, k)
        factor = self.stack.scales[k] * float(np.exp(min(self.log_gains[k], MOST_LOG_GAIN)))
        signal = np.abs(field)
        signal *= signal
        signal *= factor
        floor = float(self.backgrounds[k] ** 2) + self.stack.law.least_ratio
        return field, factor, signal, signal + floor

    def evaluate(self, slopes: PupilSlopes | None = None) -> tuple[float, np.ndarray, np.ndarray]:
        """The loss, its gradient in the spectrum, and its slopes in log gains and backgrounds."""
        law, windows = self.stack.law, self.windows
        cost, gradient = 0.0, np.zeros_like(self.spectrum)
        by_frame = np.empty((2, len(self.stack)))
        for k, (codes, window) in enumerate(zip(self.stack.codes, windows.slices, strict=True)):
            field, factor, signal, ratio = self._frame(k)
            loss, rise = law.loss(law.locate(ratio, codes), Smoothing(self.rungs[k], self.outliers))
            cost += loss
            rise /= ratio
            by_frame[:, k] = np.vdot(rise, signal), 2 * self.backgrounds[k] * rise.sum()
            rise *= factor * (2 / law.step)
            field *= rise
            part = windows.back(field, k)
            gradient[window] += part
            if slopes:
                slopes.add(k, self.spectrum[window], part)
        return cost, gradient, by_frame / law.step

    def curvatures(self) -> np.ndarray:
        """Each frame's information on a frequency, on its log gain and on its background."""
        law, found = self.stack.law, np.empty((3, len(self.stack)))
        for k, codes in enumerate(self.stack.codes):
            _, factor, signal, ratio = self._frame(k)
            _, rise = law.loss(law.locate(ratio, codes), Smoothing(self.rungs[k], self.outliers))
            squared = (rise / (ratio * law.step)) ** 2
            background = max(abs(self.backgrounds[k]), FIRST_BACKGROUND * self.typical[k])
            found[:, k] = (
                2 * np.vdot(squared, signal * factor),
                np.vdot(squared, signal * signal),
                4 * squared.sum() * background**2,
            )
        return np.where(np.isfinite(found), found, 0)  # a frame that overflows has no say

    def tune(self, least_bright_blur: float = 0.0) -> float:
        """Choose the blurs and the outliers' rate by the held-out readings, and give their loss.

        The fitted readings would choose ever smaller blurs. They only set a lower limit, for a
        frame whose few held-out readings all happen to be right.
        """
        law, at = self.stack.law, OUTLIERS.index(self.outliers)
        totals = dict.fromkeys(OUTLIERS[max(at - 1, 0) : at + 2], 0.0)
        for k, (codes, held) in enumerate(zip(self.stack.codes, self.held.codes, strict=True)):
            ratio, is_held = self._frame(k)[-1], held != law.dead
            fitted = law.locate(ratio[::2, ::2], codes[::2, ::2])
            tested = law.locate(ratio[is_held], held[is_held])
            rung = self._best_rung(fitted, self.rungs[k] - MOST_FALL, self.rungs[k] + MOST_RISE)
            self.rungs[k] = rung = self._best_rung(tested, rung, rung + MOST_RISE)
            for outliers in totals:
                totals[outliers] += law.loss(tested, Smoothing(rung, outliers))[0]
        least = np.abs(BLURS - least_bright_blur).argmin() * ~self.is_dark
        self.rungs = np.maximum(self.rungs, least)
        self.outliers = min(totals, key=totals.__getitem__)
        return totals[self.outliers]

    def _best_rung(self, located: tuple[np.ndarray, np.ndarray], low: int, high: int) -> int:
        rungs = range(max(low, 0), min(high + 1, BLURS.size))
        law, outliers = self.stack.law, self.outliers
        return min(rungs, key=lambda rung: law.loss(located, Smoothing(rung, outliers))[0])
