"""What the detectors share whose readings can be listed."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.errors import InputError
from bpr_cli.core.options import as_numbers
from bpr_cli.core.vectors import Values, locate, sample


class DiscreteDetector(Detector):
    """A subclass gives its `outcomes`."""

    def as_readings(self, values: Any) -> np.ndarray:
        (low, high), values = self.outcomes[[0, -1]], as_numbers("It", values)
        numbers = values.real
        wrong = ~np.isnan(values) & ~((values == numbers.round()) & (numbers >= low))
        if wrong.any() or (wrong := numbers > high).any():
            raise InputError(
                f"The value {values[wrong][0]:g} {locate(wrong)} is not a {self.reading_name} from "
                f"{low:g} to {high:g}. {self.range_advice()} Write NaN for a dead reading."
            )
        return numbers.astype(float)

    def range_advice(self) -> str:
        """The likely fix for a reading that is out of range."""
        return "Check the detector's options."

    def inverted(self, readings: np.ndarray) -> np.ndarray:
        return self.outcomes[0] + self.outcomes[-1] - readings

    def outcome_numbers(self, readings: np.ndarray) -> np.ndarray:
        outcomes = self.outcomes
        numbers = (readings - outcomes[0]) / (outcomes[1] - outcomes[0])
        return numbers.astype(np.min_scalar_type(outcomes.size))

    def tally(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outcomes = self.outcomes
        return outcomes, np.bincount(self.outcome_numbers(readings), minlength=outcomes.size)

    def guessing_cost(self, readings: np.ndarray, level: Values) -> float:
        counts = self.tally(readings)[1]
        return float(-xlogy(counts, counts / readings.size).sum())

    def reproduces(self, readings: np.ndarray, intensity: np.ndarray, level: Values) -> np.ndarray:
        expected = self.expected(intensity, level)
        return expected.round(out=expected) == readings

    def with_flips(self, flip: float) -> tuple[float, float]:
        floor = flip / (self.outcomes.size - 1)
        return floor, 1 - flip - floor

    def intensity_model(
        self, readings: np.ndarray, level: Values, is_complex: bool
    ) -> IntensityModel:
        outcomes, level = self.outcomes, sample(level)
        # No law expects nothing but the lowest reading, so half of one is moved a step.
        least = (outcomes[1] - outcomes[0]) / (2 * readings.size)
        seen = min(max(readings.mean(), outcomes[0] + least), outcomes[-1] - least)
        scale = float(np.max(self.pivot(outcomes[[outcomes.size // 2]], level)))
        return IntensityModel.matching(
            lambda law: float(self.mean_reading(law, level).mean() - seen), scale, is_complex
        )

    def contrast(self, readings: np.ndarray, level: Values, law: IntensityModel) -> np.ndarray:
        return (readings - self.mean_reading(law, level)) * (2 / np.ptp(self.outcomes))
