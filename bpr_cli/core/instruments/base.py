"""What an instrument is. Simulations, recoveries and reports ask it, and never test its kind."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.faults import Stuck, stuck_readings
from bpr_cli.core.checks.misreadings import Misreading, usual_misreadings
from bpr_cli.core.checks.refits import HELD_SHARE
from bpr_cli.core.checks.verdict import examine
from bpr_cli.core.findings import Examination
from bpr_cli.core.numerics.mosaic import Region
from bpr_cli.core.operators.base import Operator, Shape
from bpr_cli.core.operators.layout import Layout, layout_of
from bpr_cli.core.options import Sourced
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import SignalField, intensity


@dataclass(frozen=True)
class Sheet:
    """What an instrument adds to the report of a solve."""

    rows: list[list[str]] = field(default_factory=list)
    """Of the summary, each a name and a text. They replace its first row."""
    tables: dict[str, list[list[str]]] = field(default_factory=dict)
    """By title, each with its header first."""
    json: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, tuple[str, Callable[[], Any]]] = field(default_factory=dict)
    """By name: a caption, and what draws the Matplotlib figure. They replace the estimate's."""
    pixel: float | None = None
    """The picture's, in metres."""


@dataclass(frozen=True, eq=False)
class _Content:
    """An array that does not get in the way of comparing options."""

    values: np.ndarray


class Instrument(Sourced):
    """A kind of `sensing`: frozen options, and the operator that they describe.

    `operator` is enough for sweeps. With `frame_count` and `for_frames`, `bpr solve` also takes
    its frames without a matrix. The rest has defaults that suit any operator.
    """

    is_chi_squared: ClassVar[bool] = False
    """Whether an intensity is exactly ‖x‖² times a χ²₁ variable."""
    takes_patches: ClassVar[bool] = True
    """Whether it can look at an image patch by patch, or at a vector."""
    frames_are_alike: ClassVar[bool] = True
    """If not, each frame needs a threshold or an exposure of its own."""
    holdout: ClassVar[float] = HELD_SHARE
    """The share of the readings that is held out, unless the user says."""

    _content: _Content | None = None

    @property
    def data(self) -> np.ndarray:
        """The array in the file that one of its options names."""
        return self._content.values if self._content else np.empty(0)

    def holding(self, data: np.ndarray | None) -> Self:
        """With the content of its file."""
        if data is None:
            return self
        other = self.model_copy()
        other._content = _Content(data)
        return other

    # Simulating

    @abstractmethod
    def operator(self, shape: Shape, rng: np.random.Generator) -> Operator:
        """For a signal of this shape. What is drawn from `rng` differs from trial to trial."""

    def layout(self, shape: Shape, field: SignalField) -> Layout:
        """The size and structure of that operator. Override it where drawing one is costly."""
        return layout_of(self.operator(shape, np.random.default_rng(0)), field)

    def for_readings_of(self, bits: float) -> Self:
        """The instrument to use with a detector whose readings take this many bits each."""
        return self

    def light(self, operator: Operator, x: np.ndarray) -> np.ndarray:
        """The clean intensities. They may hold effects that the operator leaves out."""
        return intensity(operator.forward(x))

    def scores(
        self, operator: Operator, estimate: np.ndarray, truth: np.ndarray
    ) -> dict[str, float]:
        """Further columns of the results."""
        return {}

    def stored(self, operator: Operator) -> dict[str, Any]:
        """The options that `bpr simulate` stores with the frames, with arrays for files."""
        options = self.model_dump(exclude_none=True)
        return options | dict.fromkeys(self.files, self.data)

    @classmethod
    def stored_prefix(cls) -> str:
        """What the names of those options begin with in a data file."""
        return cls.name

    # Recovering

    @property
    def frame_count(self) -> int | None:
        """None if the options do not say how the readings were taken, so that A must be given."""
        return None

    def for_frames(self, frame_shape: Shape) -> Operator:
        """For a user's frames. By default the signal has a frame's shape."""
        return self.operator(frame_shape, np.random.default_rng(0))

    def for_region(self, frame_shape: Shape, region: Region, calibration: Any = None) -> Operator:
        """For a tile of such frames, with what `calibration` gave for another tile."""
        return self.for_frames(tuple(span.stop - span.start for span in region))

    def crop_refusal(self, frame_shape: Shape) -> str | None:
        """Why frames that were cropped to this shape would be misread; None if they would not."""
        return None

    def tile_side(self, frame_shape: Shape) -> int | None:
        """What suits such frames. None if a part of them does not show a part of the signal."""
        return None

    def structure(self, operator: Operator, readings: np.ndarray) -> float:
        """How much a tile shows. Below 1 it is as good as empty. The best one is solved first."""
        return 1.0

    def shading(self, operator: Operator, intensities: np.ndarray) -> dict[int, np.ndarray]:
        """For frames that should be lit as the first of them is, their uneven light over its."""
        return {}

    def calibration(self, result: Any) -> Any:
        """What the other tiles take over from the first one's `Result`."""
        return None

    def stuck(self, whole: Problem, fit: Callable[[np.ndarray], np.ndarray]) -> Stuck:
        """The readings to set aside. `fit(keep)` marks those that a fit to some gets wrong."""
        return stuck_readings(whole, fit)

    def held_out(self, whole: Problem, share: float, rng: np.random.Generator) -> np.ndarray:
        """A mask of the readings that a second fit has to predict."""
        return whole.held_out(share, rng)

    def misreadings(self, whole: Problem) -> Iterator[Misreading]:
        """The mistakes that people make with its data."""
        return usual_misreadings(whole)

    def examine(self, attempt: Attempt) -> Examination:
        return examine(attempt, self.misreadings(attempt.whole))

    def fix_phase(self, x: np.ndarray) -> np.ndarray:
        """A solver's estimate under `convention`."""
        return x

    # Reporting

    def convention(self, field: SignalField) -> str:
        if field == "real":
            return "the sign is chosen so that the entries sum to a non-negative number"
        return "the global phase is chosen so that the largest entry is real and positive"

    def assumptions(self) -> list[str]:
        """What it takes on trust, because the readings may not tell."""
        return []

    def sheet(self, operator: Operator, readings: np.ndarray, result: Any, noun: str) -> Sheet:
        """For the `Result` of these readings, which are called `noun`."""
        return Sheet()
