"""What a solver supposes of the frames, and how well that predicts each of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.operator import Windows
from bpr_cli.core.instruments.fpm.stack import NEAR_EDGE
from bpr_cli.core.vectors import halving_value

# Below this correlation with itself a pixel away, a frame shows little but noise.
FAINT = 0.15
# A frame is odd if it is predicted this much worse than those of the nearest LEDs.
ODD_SHARE, NEIGHBOURS = 0.45, 6
PIXELS_PER_SPECKLE = 6  # held-out pixels count as independent in groups of about this many


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation(Iterate):
    """A last iterate, with the fit that it came from."""

    fit: Fit
    training: np.ndarray
    """The spectrum that was fitted without the held-out readings."""


@dataclass(init=False, eq=False)
class FrameReport:
    """What was found of the instrument and of each frame. It is small enough to be stored."""

    states: np.ndarray
    """A word for each frame: used, odd, stuck, constant, half lit or mislit."""
    changes: dict[str, Any]
    """The refinements that were kept."""
    coverage: np.ndarray
    """How many of the frames in use see each frequency."""
    correlations: np.ndarray
    """Of each frame's held-out readings with their prediction. NaN if it has none that vary."""
    accuracy: float
    """The share of the held-out readings that are predicted on the right side of their median."""
    explained: float | None
    """The share of a typical frame's structure that is predicted. None if no frame has any."""

    def __init__(self, model: Explanation, stuck: np.ndarray) -> None:
        fit, stack, operator = model.fit, model.fit.stack, model.fit.stack.operator
        self.optics = optics = fit.calibration.optics(stack.optics)
        self.used = np.isin(np.arange(len(stack)), fit.frames)
        self.gains, self.backgrounds = np.ones(len(stack)), np.zeros(len(stack))
        self.gains[self.used] = np.exp(fit.log_gains)
        self.backgrounds[self.used] = (fit.backgrounds * stack.unit) ** 2
        self.calibration = replace(fit.calibration, log_gains=np.log(self.gains))
        self.changes = fit.calibration.changes(stack.optics)
        if fit.calibration.gains:
            self.changes["gain_spread"] = float(np.log(self.gains[self.used]).std())
        if self.backgrounds.any():
            self.changes["background"] = float(self.backgrounds[self.backgrounds > 0].mean())
        windows = Windows(optics, operator.frame_shape, operator.signal_shape)
        self.coverage = windows.coverage(self.used & stack.varied)
        self._score(fit, model.training)
        disagrees = ~stack.agrees_with(optics)
        marks = {
            "stuck": stuck.reshape(len(stack), -1).any(axis=1) & ~stack.live.any(axis=(1, 2)),
            "constant": ~stack.varied,
            "half lit": disagrees & (optics.edge_distance < NEAR_EDGE),
            "mislit": disagrees,
            "odd": self._odd(np.count_nonzero(fit.held & stack.live, axis=(1, 2))),
        }
        self.states = np.select(list(marks.values()), list(marks), "used")

    def _score(self, fit: Fit, training: np.ndarray) -> None:
        stack, windows = fit.stack, fit.windows_on(np.arange(len(fit.stack)))

        def predict(k: int, spectrum: np.ndarray) -> np.ndarray:
            signal = self.gains[k] * np.abs(windows.field(spectrum, k)) ** 2
            return stack.expected(k, np.sqrt(signal + self.backgrounds[k] / stack.unit**2))

        same, right, guessed, tested = np.zeros(4)
        # The correlation of neighbouring pixels is about the share of a frame that is not noise.
        self.correlations, structure = np.full((2, len(stack)), np.nan)
        for k, (readings, live) in enumerate(zip(stack.readings, stack.live, strict=True)):
            split = halving_value(*np.unique(readings[live], return_counts=True))
            fitted = predict(k, fit.spectrum)
            if stack.detector.outcomes.size:
                same += np.count_nonzero((fitted.round() == readings) & live)
            else:
                same += np.count_nonzero(((fitted > split) == (readings > split)) & live)
            held = fit.held[k] & live
            if not (stack.varied[k] and held.any()):
                continue
            seen, predicted = readings[held], predict(k, training)[held]
            # What the levels alone foretell, where they differ between pixels, is no skill.
            blank = stack.expected(k, np.full(live.shape, stack.typical[k]))
            surprises = _beyond(seen, blank[held]), _beyond(predicted, blank[held])
            pattern = np.full(live.shape, np.nan)
            pattern[live] = _beyond(readings[live], blank[live])
            self.correlations[k], structure[k] = correlation(*surprises), _lag_correlation(pattern)
            is_above = seen > split
            right += np.count_nonzero((predicted > split) == is_above)
            guesses = True, False, blank[held] > split
            guessed += max(np.count_nonzero(guess == is_above) for guess in guesses)
            tested += seen.size
        self.consistency = float(same / max(stack.operator.shape[0], 1))
        self.accuracy, self.baseline = (float(n / max(tested, 1)) for n in (right, guessed))
        shares = self.correlations[shown := structure > FAINT].clip(0) ** 2 / structure[shown]
        self.explained = float(np.median(shares)) if shares.size else None

    def _odd(self, counts: np.ndarray) -> np.ndarray:
        """The frames that are predicted far worse than their neighbours, on so many readings."""
        scored, odd = ~np.isnan(self.correlations), np.zeros(counts.size, bool)
        for k in np.flatnonzero(scored).tolist():
            if (near := self.optics.nearest(k, scored, NEIGHBOURS)).size:
                usual = np.median(self.correlations[near])
                luck = 3 * np.sqrt(PIXELS_PER_SPECKLE / counts[k])
                odd[k] = self.correlations[k] < min(ODD_SHARE * usual, usual - luck)
        return odd


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    if not first.size:
        return 0.0
    first, second = first - first.mean(), second - second.mean()
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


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
