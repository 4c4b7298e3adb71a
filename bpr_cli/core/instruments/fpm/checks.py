"""Checks on a microscope's picture: how well it predicts each frame, and what that says."""

from dataclasses import dataclass

import numpy as np

from bpr_cli.core.findings import LEAST_BITS_PER_UNKNOWN, Finding
from bpr_cli.core.instruments.fpm.explanation import Explanation
from bpr_cli.core.instruments.fpm.misreading import correlation
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import Stack
from bpr_cli.core.instruments.fpm.stuck_frames import name_frames, nearest_frames
from bpr_cli.core.problem import Problem

# Below this correlation a frame shows little but noise: with its prediction, or with itself a
# pixel away.
FAINT = 0.15
# The least share of the frames' structure that a picture must predict, at the median frame.
LEAST_EXPLAINED = 0.5
# A frame is odd if it is predicted this much worse than those of the nearest LEDs.
ODD_SHARE, NEIGHBOURS = 0.45, 6
# More odd frames than this share, and than this number, are no accident.
MOST_ODD_SHARE, MOST_ODD = 0.03, 1
PIXELS_PER_SPECKLE = 6  # held-out pixels count as independent in groups of about this many


@dataclass(frozen=True, eq=False)
class FrameScores:
    """Arrays have an entry per frame. NaN marks a frame that has nothing to score."""

    consistency: float
    accuracy: float
    """The share of the held-out readings that are predicted on the right side of their median."""
    baseline: float
    correlations: np.ndarray
    """Between held-out readings and their prediction."""
    structure: np.ndarray
    """The correlation of neighbouring pixels: about the share of a frame that is not noise."""
    counts: np.ndarray

    @classmethod
    def of(cls, explanation: Explanation) -> "FrameScores":
        stack = explanation.stack
        correlations, structure, counts = np.full((3, len(stack)), np.nan)
        same, right, guessed = np.zeros(3)
        for k, (readings, live) in enumerate(zip(stack.readings, stack.live, strict=True)):
            split, fitted = _split(readings[live]), explanation.predict(k, explanation.spectrum)
            if stack.detector.outcomes.size:
                same += np.count_nonzero((fitted.round() == readings) & live)
            else:
                same += np.count_nonzero(((fitted > split) == (readings > split)) & live)
            held = explanation.held[k] & live
            if not (stack.varied[k] and held.any()):
                continue
            seen, predicted = readings[held], explanation.predict(k, explanation.training)[held]
            # What the levels alone foretell, where they differ between pixels, is no skill.
            blank = stack.expected(k, np.full(live.shape, stack.typical[k]))
            correlations[k] = correlation(
                _beyond(seen, blank[held]), _beyond(predicted, blank[held])
            )
            pattern = np.full(live.shape, np.nan)
            pattern[live] = _beyond(readings[live], blank[live])
            structure[k], counts[k] = _lag_correlation(pattern), seen.size
            above = np.count_nonzero(seen > split)
            by_level = np.count_nonzero((blank[held] > split) == (seen > split))
            right += np.count_nonzero((predicted > split) == (seen > split))
            guessed += max(above, seen.size - above, by_level)
        total, live_total = max(np.nansum(counts), 1), max(stack.operator.shape[0], 1)
        shares = float(same / live_total), float(right / total), float(guessed / total)
        return cls(*shares, correlations, structure, counts)

    def odd(self, optics: Optics) -> np.ndarray:
        """The frames that are predicted far worse than their neighbours."""
        scored = ~np.isnan(self.correlations)
        odd = np.zeros(scored.size, bool)
        for k in np.flatnonzero(scored).tolist():
            if (near := nearest_frames(optics, k, scored, NEIGHBOURS)).size:
                usual, own = np.median(self.correlations[near]), self.correlations[k]
                luck = 3 * np.sqrt(PIXELS_PER_SPECKLE / self.counts[k])
                odd[k] = own < min(ODD_SHARE * usual, usual - luck)
        return odd

    @property
    def explained(self) -> float | None:
        """The share of a typical frame's structure that is predicted; None if none has any."""
        shown = self.structure > FAINT
        if not shown.any():
            return None
        return float(np.median(self.correlations[shown].clip(0) ** 2 / self.structure[shown]))

    def finding(self) -> Finding | None:
        if self.explained is None:
            return Finding(
                "structure",
                "No frame shows more than noise: neighbouring pixels are unrelated.",
                "Record more light, or check the frames' size and packing.",
            )
        if self.explained >= LEAST_EXPLAINED:
            return None
        return Finding(
            "holdout",
            f"The picture predicts only {self.explained:.0%} of the structure in held-out parts of "
            "the frames.",
            "Check the LEDs' order, the frames' orientation and bit order, and the instrument's "
            "lengths. If they are right, the frames overlap too little, or the solver does not "
            "suit them.",
        )


def _beyond(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What is left of the values after the best line in `known`."""
    values, known = values - values.mean(), known - known.mean()
    spread = np.vdot(known, known)
    return values - known * (np.vdot(known, values) / spread) if spread > 1e-12 else values


def _lag_correlation(frame: np.ndarray) -> float:
    first = np.concatenate([frame[1:].ravel(), frame[:, 1:].ravel()])
    second = np.concatenate([frame[:-1].ravel(), frame[:, :-1].ravel()])
    live = ~np.isnan(first + second)
    return correlation(first[live], second[live])


def _split(readings: np.ndarray) -> float:
    """The value that best parts a frame's readings into equal halves."""
    values, counts = np.unique(readings, return_counts=True)
    if values.size < 2:
        return 0.0
    best = np.abs(counts.cumsum()[:-1] - readings.size / 2).argmin()
    return float(values[best : best + 2].mean())


def frame_finding(mislit: np.ndarray, odd: np.ndarray) -> Finding | None:
    """About the frames of the wrong brightness, and the ill-predicted ones."""
    found = []
    if mislit.any():
        found.append(
            f"The brightness of {name_frames(mislit)} (counting from 1) contradicts the LED's "
            "place: bright in dark field, or dark in bright field."
        )
    if odd.any():
        found.append(
            f"The picture predicts {name_frames(odd)} (counting from 1) far worse than the frames "
            "of nearby LEDs."
        )
    if np.count_nonzero(mislit | odd) <= max(MOST_ODD, MOST_ODD_SHARE * odd.size):
        return Finding("frames", " ".join(found), outcome="noted") if found else None
    return Finding(
        "frames",
        " ".join(found),
        "Check the LEDs' order, and that the thresholds or gains put all frames on one scale of "
        "intensity: camera.exposure and camera.black do that. Leave out faulty frames with --mask.",
    )


def count_finding(problem: Problem, stack: Stack, frequencies: int) -> Finding | None:
    """The unknowns are the frequencies that some frame sees, not the picture's pixels."""
    unknowns = frequencies * (2 if problem.field == "complex" else 1)
    bits = round(np.count_nonzero(stack.live[stack.varied]) * problem.detector.bits_per_reading)
    if bits >= LEAST_BITS_PER_UNKNOWN * unknowns:
        return None
    return Finding(
        "count",
        f"There are too few measurements: {bits:,} bits for the {unknowns:,} real unknowns that "
        "the instrument sees.",
        "Put the LEDs closer together, so that the frames overlap more.",
    )


def contrast_finding(stack: Stack, used: np.ndarray) -> Finding | None:
    """Bits at one level show where a bright-field frame is above it, and not by how much."""
    is_one_step = "bits" in stack.detector.offers and not np.ptp(stack.levels, axis=(1, 2)).any()
    if not is_one_step or (used & stack.optics.is_dark).any():
        return None
    return Finding(
        "contrast",
        "The bits fix the picture's pattern but not its contrast, because no dark-field frame "
        "shows anything.",
        "Give each frame a threshold near its own median, and light LEDs beyond the NA.",
    )
