"""How a camera's stored values stand for intensities."""

from dataclasses import dataclass

import numpy as np

from bpr_cli.core.options import Options
from bpr_cli.core.vectors import Values


class Camera(Options):
    """How a camera's stored values stand for intensities."""

    name = "camera"


@dataclass(frozen=True, eq=False)
class Response:
    """What a solver may learn of the camera that took a problem's readings.

    The problem's intensities (its levels, edges and unquantised readings) are
    (v − black)^gamma / exposure for stored values v, with 0, 1 and 1 for what nobody stated.
    """

    exposure: Values = 1.0
    """One number, or one per frame."""
    unstated: frozenset[str] = frozenset()
    """Which of black, gamma and exposure are left to be learnt."""

    def with_gamma(self, intensities: np.ndarray, gamma: float) -> np.ndarray:
        """Intensities with a first axis over the frames, had the camera's gamma been this one."""
        exposure = np.reshape(self.exposure, (-1,) + (1,) * (intensities.ndim - 1))
        return (intensities.clip(0) * exposure) ** gamma / exposure
