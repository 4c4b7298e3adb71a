"""What a solver supposes of the frames, beside the object. The checks test it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.geometry import GROUPS
from bpr_cli.core.instruments.fpm.optics import ABERRATIONS, Optics

HELD_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Explanation:
    calibration: Calibration
    used: np.ndarray
    """Which frames were fitted."""
    gains: np.ndarray
    backgrounds: np.ndarray
    """Each frame's, as an intensity."""
    held: np.ndarray
    """The readings that `blind` has not seen, in the stack's shape."""
    blind: np.ndarray
    """The spectrum that was fitted to the others."""

    def changes(self, stated: Optics) -> dict[str, Any]:
        """The refinements that were kept. Offsets, rotation and defocus add to the stated ones."""
        calibration, found = self.calibration, dict[str, Any]()
        leds, defocus, pupil = (calibration.corrections[group] for group in GROUPS.values())
        if leds.any():
            name, length = ("offset", stated.height) if stated.height else ("tilt", 1.0)
            found[f"{name}_x"], found[f"{name}_y"] = (length * leds[:2]).tolist()
            found |= {"rotation": float(leds[2]), "pitch_factor": float(np.exp(leds[3]))}
        if defocus.any():
            found["defocus"] = float(defocus[0])
        if pupil.any():
            found["aberrations"] = dict(zip(ABERRATIONS, pupil.tolist(), strict=True))
        if calibration.geometry.rim:
            found["pupil_rim"] = calibration.geometry.rim
        if calibration.least_bright_blur:
            found["least_bright_blur"] = calibration.least_bright_blur
        if calibration.gains:
            found["gain_spread"] = float(np.log(self.gains[self.used]).std())
        if self.backgrounds.any():
            found["background"] = float(self.backgrounds[self.backgrounds > 0].mean())
        return found


@dataclass(frozen=True)
class ExplainedIterate(Iterate):
    explanation: Explanation | None = None
