"""The paper's detector: one bit per measurement."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from scipy.special import log_ndtr, ndtr

from bpr_cli.core.detectors.bits import as_bits
from bpr_cli.core.detectors.edges import CERTAIN, FAR, ROOT_TWO_PI, EdgeDetector, beyond, hazard
from bpr_cli.core.options import Auto
from bpr_cli.core.vectors import Values


class Comparator(EdgeDetector):
    """+1 where the intensity, with its noise, exceeds the threshold, and -1 elsewhere."""

    name = "comparator"
    reading_name = "bit"
    balance_advice = "Record again with a threshold near the median intensity."
    takes_threshold = True
    offers = ("likelihood", "bounds", "bits")
    level_setting = "threshold", 1
    outcomes: ClassVar[np.ndarray] = np.array([-1.0, 1.0])
    unit_edges: ClassVar[np.ndarray] = np.ones(1)

    flip: Annotated[float, Field(ge=0, lt=0.5)] | Auto = "auto"
    """The chance that a bit is inverted. With auto, solvers learn it and a simulation has none."""

    @property
    def given_flip(self) -> float | None:
        return None if self.flip == "auto" else self.flip

    def learnt(self, noise: float, flip: float) -> dict[str, float]:
        return {"flip": flip} if self.flip == "auto" else {}

    def as_readings(self, values: np.ndarray) -> np.ndarray:
        return as_bits(values)

    def draw(self, intensity: np.ndarray, level: Values, rng: np.random.Generator) -> np.ndarray:
        bits = self.expected(intensity, level)
        if self.given_flip:
            bits[rng.random(bits.shape) < self.given_flip] *= -1
        return bits

    def expected(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        return (intensity > level) * 2.0 - 1.0

    def pivot(self, readings: np.ndarray, level: Values) -> Values:
        return level

    # With one edge, the rest takes half the work of the general forms.

    def reproduces(self, readings: np.ndarray, intensity: np.ndarray, level: Values) -> np.ndarray:
        return (intensity > level) == (readings > 0)

    def _cut(
        self, readings: np.ndarray, rho: np.ndarray, s: Values, level: Values, noise: Values
    ) -> np.ndarray:
        return beyond(level, noise, rho, s, readings)

    def _between(
        self, readings: np.ndarray, intensity: np.ndarray, level: Values, width: Values
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        a = readings * (intensity - level) / width
        rows = (a < CERTAIN).nonzero()[0]
        a = a[rows]
        if a.min(initial=0) > -FAR / 2:  # where Φ itself keeps its digits, it is twice as fast
            p = ndtr(a)
            log_p, slope = np.log(p), np.exp(-0.5 * a * a) / (ROOT_TWO_PI * p)
        else:
            log_p = log_ndtr(a)
            slope = hazard(a, log_p)
        return rows, log_p, slope * readings[rows], -slope * a

    def probability(
        self, readings: np.ndarray, intensity: np.ndarray, level: Values, noise: Values
    ) -> tuple[np.ndarray, np.ndarray]:
        a = (intensity - level) * (readings / noise)
        return ndtr(a), a * np.exp(-0.5 * a * a) / -ROOT_TWO_PI


COMPARATOR = Comparator()
