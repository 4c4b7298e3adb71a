"""An instrument's sensing section, which stands in for the matrix once the frames are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpr_cli.config.sections import Variant, dotted
from bpr_cli.core.errors import InputError
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.simulation.sensing import Ptychography
from bpr_cli.files.variables import show_shape


@dataclass(frozen=True, eq=False)
class Apparatus:
    sensing: Variant
    data: np.ndarray
    """The masks or the illumination, if a file lists them."""

    @property
    def count(self) -> int:
        """How many frames it takes."""
        with self.sensing.located():
            return self.sensing.options.frame_count(self.data)

    def operator(self, label: str, frame: tuple[int, ...]) -> tuple[Operator, tuple[int, ...]]:
        """For frames of this size: the operator, and the shape of its signal."""
        model = self.sensing.options
        with self.sensing.located():
            if isinstance(model, Ptychography):
                microscope = model.operator_for((frame[0], frame[1]), self.data)
                return microscope, microscope.object_shape
            masks = model.listed(self.data)
        if masks.shape[1:] != frame:
            raise InputError(
                f"{label} has frames of {show_shape(frame)}, but the masks are "
                f"{show_shape(masks.shape[1:])}. Each frame is the whole DFT behind one mask: crop "
                "the frames, or pad the masks with zeros."
            )
        return model.operator_for(masks), frame

    def settings(self) -> dict[str, Any]:
        """Without the names of files, which count by their content."""
        model = self.sensing.options
        own = model.model_dump(exclude={*model.files, "oversampling", "bit_budget"})
        return {"sensing": model.name, **dotted({"sensing": own})}
