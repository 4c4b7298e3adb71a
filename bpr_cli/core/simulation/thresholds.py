"""How the comparator's levels are set. A new kind is a class here and a name in `THRESHOLDS`."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.errors import OptionError
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.layout import Layout, needs_dense
from bpr_cli.core.options import NonNegative, Options, Positive
from bpr_cli.core.recovery.adaptive import AdaptiveOptions, AdaptiveThresholds
from bpr_cli.core.registry import Registry
from bpr_cli.core.vectors import SignalField, Values

# Intensities this close, relative to their size, differ by rounding alone.
TIE = 1e-9


@dataclass(frozen=True)
class Sensor:
    """One block's intensities, in front of the detector."""

    operator: Operator
    field: SignalField
    clean: np.ndarray
    read: Callable[[np.ndarray], np.ndarray]
    """The readings at these levels, with the same noise and flips at every call."""
    law: IntensityModel | None
    """The distribution of the clean intensities, where it is known exactly."""

    def quantile(self, share: Values) -> np.ndarray:
        """The level with that share of the clean intensities below it.

        It lies between two distinct intensities: a real signal gives each Fourier intensity twice,
        and rounding must not decide those readings.
        """
        if self.law:
            return self.law.quantile(share)
        ordered = np.sort(self.clean)
        gaps = (np.diff(ordered) > TIE * np.maximum(ordered[1:], TIE * ordered[-1])).nonzero()[0]
        if not gaps.size:
            return np.full(np.shape(share), ordered[-1] / 2)
        i = gaps[np.searchsorted((gaps[1:] + gaps[:-1]) / 2 + 1, share * ordered.size)]
        return (ordered[i] + ordered[i + 1]) / 2

    def tune(self, detector: Detector) -> Detector:
        mean = (self.law.mean if self.law else float(self.clean.mean())) or 1.0  # 0 if black
        return detector.tuned(self.quantile, IntensityModel(self.operator.is_complex, mean))


class Threshold(Options):
    @abstractmethod
    def levels(self, sensor: Sensor, rng: np.random.Generator) -> np.ndarray | float:
        """One level, or one per measurement."""

    def refusal(self, layout: Layout) -> str | None:
        """Why this scheme cannot take a problem of this layout; None if it can."""
        return None


class Equiprobable(Threshold):
    """The median intensity, as in the paper: 0.455‖x‖² for gaussian sensing."""

    name = "equiprobable"

    def levels(self, sensor: Sensor, rng: np.random.Generator) -> float:
        return float(sensor.quantile(0.5))


class Fixed(Threshold):
    """One given level. A bare number stands for this."""

    name = "fixed"

    value: Positive
    """The level, in units of intensity."""

    def levels(self, sensor: Sensor, rng: np.random.Generator) -> float:
        return self.value


class Quantile(Threshold):
    """One level, at a quantile of the clean intensities."""

    name = "quantile"

    level: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The share of the intensities below the threshold."""

    def levels(self, sensor: Sensor, rng: np.random.Generator) -> float:
        return float(sensor.quantile(self.level))


class Dithered(Threshold):
    """An independent random level for each measurement."""

    name = "dithered"

    low: NonNegative = 0.0
    """The lowest level, in units of intensity."""
    high: Positive = 2.0
    """The highest level. The default suits a mean intensity near 1."""
    spacing: Literal["linear", "log"] = "linear"
    """log spreads the levels evenly over the decades, for a norm that is hardly known."""

    def validate_together(self) -> None:
        if self.low >= self.high:
            raise OptionError("low", f"{self.low:g} is not below high, {self.high:g}. Lower it.")
        if self.spacing == "log" and not self.low:
            raise OptionError("low", "is 0, which log spacing never reaches. Give a level above 0.")

    def levels(self, sensor: Sensor, rng: np.random.Generator) -> np.ndarray:
        uniform = rng.random(sensor.clean.size)
        if self.spacing == "log":
            return self.low ** (1 - uniform) * self.high**uniform
        return self.low + (self.high - self.low) * uniform


class Adaptive(AdaptiveOptions, Threshold):
    """A first batch at one level, then rounds whose levels come from the bits so far."""

    name = "adaptive"

    first_level: Positive | Literal["equiprobable"] = "equiprobable"
    """The first batch's level, in units of intensity."""

    def refusal(self, layout: Layout) -> str | None:
        if layout.solver:
            return "this instrument takes a frame at a time, with a threshold for each"
        return needs_dense(layout)

    def levels(self, sensor: Sensor, rng: np.random.Generator) -> np.ndarray | float:
        given = self.first_level
        first = float(sensor.quantile(0.5)) if given == "equiprobable" else given
        if not first:  # a black patch
            return 0.0
        options = self.model_dump(exclude={"first_level"})
        policy = AdaptiveThresholds(sensor.operator, first, field=sensor.field, **options)
        applied = np.zeros(sensor.clean.size)
        while not policy.done:
            rows, levels = policy.ask()
            applied[rows] = levels
            policy.tell(sensor.read(applied)[rows])
        return policy.thresholds


THRESHOLDS: Registry[Threshold] = Registry(
    "threshold", "kind", [Equiprobable, Fixed, Quantile, Dithered, Adaptive]
)
