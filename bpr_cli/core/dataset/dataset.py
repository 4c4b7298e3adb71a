"""What a recovery starts from."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bpr_cli.core.camera import Camera, Response
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.operators.base import Operator, Shape
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import SignalField

if TYPE_CHECKING:
    from bpr_cli.core.dataset.field_of_view import FieldOfView


@dataclass(frozen=True, eq=False)
class Setup:
    """What an instrument file describes."""

    instrument: Instrument
    detector: Detector = COMPARATOR
    camera: Camera = field(default_factory=Camera)


@dataclass(frozen=True, eq=False)
class Dataset:
    """k problems that share an operator. A stack of frames is one problem."""

    instrument: Instrument
    operator: Operator
    detectors: list[Detector]
    """One for each problem."""
    readings: np.ndarray
    """m × k, with NaN for a dead one."""
    levels: np.ndarray | None
    """1 × k or m × k, as intensities. With None, the detectors' own serve."""
    notices: list[str] = field(default_factory=list)
    response: Response = field(default_factory=Response)
    frame_edges: np.ndarray | None = None
    field: SignalField | None = None
    """The signal's, if the data say."""
    tiled: "FieldOfView | None" = None
    """The wide field, if this is only a sample of its tiles."""

    @property
    def picture_shape(self) -> Shape:
        """The signal's, or that of all the tiles together."""
        if not self.tiled:
            return self.operator.signal_shape
        zoom = self.operator.signal_shape[0] // self.operator.readings_shape[1]
        return tuple(side * zoom for side in self.tiled.mosaic.shape)

    @property
    def count(self) -> int:
        return self.readings.shape[1]

    @property
    def has_frames(self) -> bool:
        return len(self.operator.readings_shape) == 3

    @property
    def has_scale(self) -> bool:
        """If nothing gives the levels, one unknown level is assumed."""
        return self.levels is not None or self.detectors[0].given_level is not None

    def problem(
        self, j: int, field: SignalField, shape: Shape | None, holdout: float | None = None
    ) -> Problem:
        """With its dead readings still in it."""
        levels = self.detectors[j].given_level if self.levels is None else self.levels[:, j]
        return Problem(
            self.operator,
            self.readings[:, j],
            np.broadcast_to(1.0 if levels is None else levels, len(self.readings)),
            field,
            shape or self.operator.shape[1:],
            self.detectors[j],
            self.response,
            self.frame_edges,
            holdout,
        )
