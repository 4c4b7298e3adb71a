"""What a solver supposes of the frames. The checks test it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.operator import Windows
from bpr_cli.core.instruments.fpm.stack import Stack

HELD_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Explanation:
    stack: Stack
    calibration: Calibration
    windows: Windows
    spectrum: np.ndarray
    held: np.ndarray
    """The held-out readings, in the stack's shape."""
    training: np.ndarray
    """The spectrum that was fitted without them."""
    used: np.ndarray
    """Which frames were fitted."""
    gains: np.ndarray
    backgrounds: np.ndarray
    """Each frame's, as an intensity."""

    def predict(self, k: int, spectrum: np.ndarray) -> np.ndarray:
        """The mean readings of frame k."""
        signal = self.gains[k] * np.abs(self.windows.field(spectrum, k)) ** 2
        return self.stack.expected(k, np.sqrt(signal + self.backgrounds[k] / self.stack.unit**2))

    def changes(self) -> dict[str, Any]:
        """The refinements that were kept."""
        found = self.calibration.changes(self.stack.optics)
        if self.calibration.gains:
            found["gain_spread"] = float(np.log(self.gains[self.used]).std())
        if self.backgrounds.any():
            found["background"] = float(self.backgrounds[self.backgrounds > 0].mean())
        return found


@dataclass(frozen=True)
class ExplainedIterate(Iterate):
    explanation: Explanation | None = None
