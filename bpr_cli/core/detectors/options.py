"""A detector's options: what they fix, what is left to learn, and how they are stored."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.errors import OptionError
from bpr_cli.core.options import Options, explained
from bpr_cli.core.vectors import Values


class DetectorOptions(Options):
    takes_threshold: ClassVar[bool] = False
    """Whether its levels are thresholds, which are given apart from its options."""
    takes_noise: ClassVar[bool] = False
    """Whether its noise is Gaussian on the intensity. If not, its noise has no unit."""
    reading_name: ClassVar[str] = "reading"
    """What one reading is called in messages."""
    balance_advice: ClassVar[str] = "Record again with more light, or with less."
    """What to change when nearly all the readings are the same."""

    def __init__(self, **options: Any) -> None:
        """Users build detectors themselves, so bad options raise `OptionError` here too."""
        with explained():
            super().__init__(**self.typed(options))
        self.validate_together()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.model_dump() == self.model_dump()

    def __hash__(self) -> int:
        return hash(tuple(self.model_dump().items()))

    def model_dump(self, *, exclude_defaults: bool = False, **_: Any) -> dict[str, Any]:
        """The options as plain values that `parse` reads back, with `Numbers` as text."""
        fields = type(self).model_fields
        values = {
            key: " ".join(map(repr, value.tolist())) if isinstance(value, np.ndarray) else value
            for key, value in self
        }
        return {k: v for k, v in values.items() if not exclude_defaults or v != fields[k].default}

    @property
    def given_level(self) -> Values | None:
        """The level that its options fix. With none, and no threshold, the scale is unknown."""
        return None if self.takes_threshold else 1.0

    @property
    def given_noise(self) -> float | None:
        """The noise that its options fix."""
        return None if self.takes_noise else 0.0

    @property
    def given_flip(self) -> float | None:
        """The chance, if its options fix it, that a reading is replaced by a wrong one."""
        return None

    def learnt(self, noise: float, flip: float) -> dict[str, float]:
        """What a solver has found, under the names of the options that were left open."""
        return {}

    def knowing(self, learnt: Mapping[str, float]) -> Self:
        """With those of the learnt options that move the mean reading, to judge an estimate by."""
        return self

    def tuned(self, quantile: Callable[[np.ndarray], np.ndarray], law: IntensityModel) -> Self:
        """For a simulation: with its open settings fitted to the intensities that it will see."""
        return self

    def require_complete(self) -> None:
        """Raise `OptionError` if its options are too few to make sense of a user's readings."""

    def require_size(self, m: int) -> None:
        """Raise `OptionError` if it has levels of its own that do not fit m measurements."""
        level = self.given_level
        if level is not None and (size := np.size(level)) not in (1, m):
            key = next(key for key, value in self if np.size(value) == size)
            reason = f"there are {size} values. Give one, or one for each of the {m} measurements."
            raise OptionError(key, reason)
