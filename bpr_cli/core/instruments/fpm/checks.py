"""Checks on a microscope's picture: how well it predicts each frame, and what that says."""

from dataclasses import dataclass
from math import log2

import numpy as np

from bpr_cli.core.findings import LEAST_BITS_PER_UNKNOWN
from bpr_cli.core.instruments.fpm.explanation import Explanation
from bpr_cli.core.instruments.fpm.misreading import correlation
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import Stack
from bpr_cli.core.instruments.fpm.stuck_frames import name_frames, nearest_frames
from bpr_cli.core.instruments.fpm.sweeps import NEAR_EDGE, Exposure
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
    def of(
        cls, problem: Problem, stack: Stack, explanation: Explanation, spectrum: np.ndarray
    ) -> "FrameScores":
        """`spectrum` is the estimate's, in the stack's unit."""
        detector, law = problem.detector, stack.law
        windows = stack.windows(explanation.calibration.optics(stack.optics))
        values, brightness = np.append(law.readings, np.nan), Exposure(stack).brightness
        correlations, structure, counts = np.full((3, len(stack)), np.nan)
        same, right, guessed = np.zeros(3)

        def expected(k: int, intensity: np.ndarray) -> np.ndarray:
            return detector.expected((intensity * stack.scales[k]).astype(float) * law.unit, 1.0)

        def modelled(k: int, spectrum: np.ndarray) -> np.ndarray:
            signal = explanation.gains[k] * np.abs(windows.field(spectrum, k)) ** 2
            return expected(k, signal + explanation.backgrounds[k] / stack.unit**2)

        for k, codes in enumerate(stack.codes):
            readings, live = values[codes], codes != law.dead
            same += np.count_nonzero(modelled(k, spectrum).round() == readings)
            held = explanation.held[k] & live
            if not (stack.varied[k] and held.any()):
                continue
            seen, predicted = readings[held], modelled(k, explanation.blind)[held]
            # What the levels alone foretell, where they differ between pixels, is no skill.
            blank = expected(k, np.full(codes.shape, brightness[k]))
            correlations[k] = correlation(
                _beyond(seen, blank[held]), _beyond(predicted, blank[held])
            )
            readings[live] = _beyond(readings[live], blank[live])
            structure[k], counts[k] = _lag_correlation(readings), seen.size
            split = _split(law.readings, stack.histograms[k])
            above = np.count_nonzero(seen > split)
            by_level = np.count_nonzero((blank[held] > split) == (seen > split))
            right += np.count_nonzero((predicted > split) == (seen > split))
            guessed += max(above, seen.size - above, by_level)
        total = max(np.nansum(counts), 1)
        shares = float(same / problem.readings.size), float(right / total), float(guessed / total)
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

    def warning(self) -> str | None:
        if self.explained is None:
            return (
                "No frame shows more than noise: neighbouring pixels are unrelated. Record more "
                "light, or check the frames' size and packing."
            )
        if self.explained >= LEAST_EXPLAINED:
            return None
        return (
            f"The picture predicts only {self.explained:.0%} of the structure in held-out parts of "
            "the frames. Check the LEDs' order, the frames' orientation and bit order, and the "
            "instrument's lengths. If they are right, the frames overlap too little, or the "
            "solver does not suit them."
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


def _split(values: np.ndarray, histogram: np.ndarray) -> float:
    """The value that best parts a frame's readings into equal halves."""
    best = np.abs(histogram.cumsum()[:-1] - histogram.sum() / 2).argmin()
    return float(values[best : best + 2].mean())


def half_lit(optics: Optics, disagrees: np.ndarray) -> np.ndarray:
    return disagrees & (optics.edge_distance < NEAR_EDGE)


def frame_findings(mislit: np.ndarray, odd: np.ndarray) -> tuple[list[str], list[str]]:
    """Warnings and notices about the frames of the wrong brightness, and the ill-predicted ones."""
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
        return [], found
    advice = (
        "Check the LEDs' order, and that the thresholds or gains put all frames on one scale of "
        "intensity. Leave out faulty frames with --mask."
    )
    return [" ".join([*found, advice])], []


def count_warning(problem: Problem, stack: Stack, frequencies: int) -> str | None:
    """The unknowns are the frequencies that some frame sees, not the picture's pixels."""
    unknowns = frequencies * (2 if problem.field == "complex" else 1)
    bits = round(stack.histograms[stack.varied].sum() * log2(problem.detector.outcomes.size))
    if bits >= LEAST_BITS_PER_UNKNOWN * unknowns:
        return None
    return (
        f"There are too few measurements: {bits:,} bits for the {unknowns:,} real unknowns that "
        "the instrument sees. Put the LEDs closer together, so that the frames overlap more."
    )


def contrast_warning(problem: Problem, stack: Stack, used: np.ndarray) -> str | None:
    """Bits at one level show where a bright-field frame is above it, and not by how much."""
    is_one_step = "bits" in problem.detector.offers and stack.scales[0].size == 1
    if not is_one_step or (used & stack.optics.is_dark).any():
        return None
    return (
        "The bits fix the picture's pattern but not its contrast, because no dark-field frame "
        "shows anything. Give each frame a threshold near its own median, and light LEDs beyond "
        "the NA."
    )


def defocus_warning(stated: Optics, refined: Optics) -> str | None:
    """A half turn of the LEDs negates the defocus and the phase, and changes nothing else."""
    depth = stated.wavelength / stated.na**2 / 2
    is_negated = abs(stated.defocus + refined.defocus) < abs(stated.defocus) / 3
    if not is_negated or abs(stated.defocus) < depth / 2:
        return None
    return (
        f"The frames fit a defocus of {refined.defocus:.3g} m, where {stated.defocus:.3g} m is "
        "stated. Either its sign is wrong, or the LEDs' order is turned by 180 degrees and the "
        "phase comes out negated. Correct one of the two."
    )
