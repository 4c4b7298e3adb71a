"""What a solver may see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bpr_cli.core.camera import Response
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.numerics.threads import FEW_ROWS
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.layout import Layout, layout_of
from bpr_cli.core.vectors import (
    SignalField,
    gaussian,
    halving_value,
    in_field,
    intensity,
    one_if_equal,
    varies,
)

# Measurements whose keys agree this closely are copies. Under 1% of them is chance.
SAME_ROW, CHANCE_COPIES = 1e-11, 0.01


@dataclass(frozen=True)
class Problem:
    """The detector gave readings[i] for the intensity |(Ax)[i]|², at levels[i].

    The two arrays are stored under the names that they have for a comparator.
    """

    operator: Operator
    bits: np.ndarray
    thresholds: np.ndarray
    field: SignalField
    signal_shape: tuple[int, ...]
    detector: Detector = COMPARATOR
    response: Response = Response()  # noqa: RUF009  (it is frozen)
    frame_edges: np.ndarray | None = None
    """A row of a quantiser's edges per frame, over its level, where each was cut at its own."""
    holdout: float | None = None
    """The share of the readings that the user wants held out, if they said."""

    @property
    def readings(self) -> np.ndarray:
        return self.bits

    @property
    def levels(self) -> np.ndarray:
        return self.thresholds

    @property
    def layout(self) -> Layout:
        return layout_of(self.operator, self.field)

    @property
    def has_complex_amplitudes(self) -> bool:
        return self.operator.is_complex or self.field == "complex"

    @property
    def dtype(self) -> type:
        return complex if self.field == "complex" else float

    @cached_property
    def live(self) -> np.ndarray:
        """Which readings are not NaN. A solver is given no others."""
        return ~np.isnan(self.readings)

    def tell_anything(self, rows: np.ndarray) -> bool:
        """Whether the readings that a mask keeps differ, and have a level above 0."""
        return bool(rows.any() and varies(self.readings[rows]) and self.levels.any(where=rows))

    def without(self, rows: np.ndarray | bool) -> "Problem":
        """With NaN for these readings."""
        return replace(self, bits=np.where(rows, np.nan, self.bits)) if np.any(rows) else self

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        """Aᴴu, projected on the signal's field."""
        return in_field(self.operator.adjoint(u), self.field)

    def rows(self, keep: np.ndarray, operator: Operator | None = None) -> "Problem":
        """The measurements that the boolean mask keeps. Their operator may be at hand already."""
        if keep.all():
            return self
        operator = operator or self.operator.rows(keep)
        return replace(self, operator=operator, bits=self.bits[keep], thresholds=self.levels[keep])

    def responses(self) -> np.ndarray:
        """log |u| of one random signal. Rows that measure the same thing agree in it.

        The DFT of a real signal does so at opposite frequencies.
        """
        with np.errstate(divide="ignore"):
            return np.log(np.abs(self.operator.forward(self.test_signal)))

    def measurement_keys(self) -> np.ndarray:
        """A number per measurement, level included, in which its copies agree."""
        return self.responses() - np.log(self.levels) / 2

    @cached_property
    def test_signal(self) -> np.ndarray:
        """A random signal, the same every time, with which to look at A."""
        return gaussian(np.random.default_rng(0), self.operator.shape[1:], self.field == "complex")

    def held_out(self, share: float, rng: np.random.Generator) -> np.ndarray:
        """A mask of about that share of the rows, and at least one, that keeps copies together."""
        with np.errstate(invalid="ignore"):
            held = (self.responses() * 1000 + rng.random()) % 1 < share
        if held.all() or not held.any():
            held = np.arange(held.size) % round(1 / share) == 0
        return held

    def intensities(self, x: np.ndarray) -> np.ndarray:
        """|Ax|². Those of a large problem are found in single precision, for the memory's sake."""
        if self.operator.shape[0] <= FEW_ROWS or not x.any():
            return intensity(self.operator.forward(x))
        unit = np.abs(x).max()
        sizes = np.abs(self.operator.single().forward(x / unit)).astype(float)
        return np.square(np.multiply(sizes, unit, out=sizes), out=sizes)

    def share_reproduced(self, seen: np.ndarray) -> float:
        """The share of the readings that these intensities give."""
        return np.count_nonzero(self.detector.reproduces(self.bits, seen, self.levels)) / seen.size

    def wrong_sides(self, seen: np.ndarray, split: float) -> np.ndarray:
        """The readings that intensities put on the wrong side of a value."""
        return (self.detector.expected(seen, self.levels) > split) != (self.readings > split)

    def sides_matched(self, x: np.ndarray, split: float) -> float:
        """The share of the readings that a signal puts on the right side of a value."""
        return 1 - float(self.wrong_sides(self.intensities(x), split).mean())

    def inverted(self) -> "Problem":
        return replace(self, bits=self.detector.inverted(self.readings))

    @cached_property
    def split(self) -> float:
        """The value that best parts the readings into equal halves, dark and bright."""
        return halving_value(*self.detector.tally(self.readings))

    def intensity_model(self, levels: np.ndarray | float | None = None) -> IntensityModel:
        """The law that expects the mean reading that there is, in the unit of the `levels`."""
        levels = one_if_equal(self.levels) if levels is None else levels
        return self.detector.intensity_model(self.readings, levels, self.has_complex_amplitudes)
