"""How an instrument is found to differ from its description."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bpr_cli.core.instruments.fpm.optics import ABERRATIONS, Optics, sines_of, turned
from bpr_cli.core.vectors import Values

# The entries of a vector of corrections. The array's are its offset in x and y over its height,
# its rotation in degrees and the logarithm of its pitch's change; defocus is in metres.
GROUPS = {"leds": slice(0, 4), "defocus": slice(4, 5), "pupil": slice(5, 5 + len(ABERRATIONS))}
SIZE = GROUPS["pupil"].stop


class CameraCorrection(NamedTuple):
    """What was learnt of a camera, on top of what was stated. See `Response`."""

    gamma: float = 1.0
    black: float = 0.0
    exposure: float = 1.0
    """Of the dark-field frames, over that of the bright-field ones."""

    def corrected(self, stated: np.ndarray, exposure: Values, is_dark: Values) -> np.ndarray:
        light = (stated * exposure - self.black).clip(0) ** self.gamma
        return light / (exposure * self.exposure**is_dark)

    def stated(self, corrected: np.ndarray, exposure: Values, is_dark: Values) -> np.ndarray:
        light = corrected * (exposure * self.exposure**is_dark)
        return (light ** (1 / self.gamma) + self.black) / exposure


STATED_CAMERA = CameraCorrection()


@dataclass(frozen=True, eq=False)
class Calibration:
    """A small value that can be pickled, and that holds for every part of a field of view.

    A result has it as `frames.calibration`. Give it to `FourierPtychography.calibrated`, and the
    solver searches for none.
    """

    corrections: np.ndarray = field(default_factory=lambda: np.zeros(SIZE))
    rim: float = 0.0
    """As in `Optics`."""
    camera: CameraCorrection = STATED_CAMERA
    gains: bool = False
    """Whether each frame has a gain of its own."""
    backgrounds: bool = False
    log_gains: Values = 0.0
    """Those that are expected, one per frame."""
    is_periodic: bool = False
    """Whether the object repeats beyond the frames, under plane waves, as a simulation's may."""
    is_opaque: bool = False
    """Whether fits start from opaque regions on clear glass."""

    def optics(self, stated: Optics) -> Optics:
        leds, (defocus,), pupil = (self.corrections[group] for group in GROUPS.values())
        return replace(
            stated,
            sines=moved(stated, leds) if leds.any() else stated.sines,
            defocus=stated.defocus + defocus,
            aberrations=tuple(pupil),
            rim=self.rim,
        )

    def with_group(self, name: str, values: Values) -> "Calibration":
        corrections = self.corrections.copy()
        corrections[GROUPS[name]] = values
        return replace(self, corrections=corrections)

    def without(self, name: str) -> "Calibration":
        change: dict[str, Any] = {name: False}
        return self.with_group(name, 0.0) if name in GROUPS else replace(self, **change)

    def units(self, stated: Optics) -> np.ndarray:
        """The size of each correction that changes the fields about as much as a radian does."""
        # A disc that moves by d of its radius changes in a share d of its area, and the rim's
        # slope makes that curvature d²/rim.
        move = stated.na * np.sqrt(self.rim)
        arm = np.sqrt(stated.slopes.var(axis=0).sum()) + move
        defocus = 12**0.5 / abs(stated.defocus_phase(np.ones(1))[0])
        leds = [move, move, np.degrees(move / arm), move / arm]
        return np.array([*leds, defocus, *np.ones(len(ABERRATIONS))])

    def changes(self, stated: Optics) -> dict[str, Any]:
        """In the user's terms. Offsets, rotation and defocus add to the stated ones."""
        found = dict[str, Any]()
        leds, defocus, pupil = (self.corrections[group] for group in GROUPS.values())
        if leds.any():
            name, length = ("offset", stated.height) if stated.height else ("tilt", 1.0)
            found[f"{name}_x"], found[f"{name}_y"] = (length * leds[:2]).tolist()
            found |= {"rotation": float(leds[2]), "pitch_factor": float(np.exp(leds[3]))}
        if defocus.any():
            found["defocus"] = float(defocus[0])
        if pupil.any():
            found["aberrations"] = dict(zip(ABERRATIONS, pupil.tolist(), strict=True))
        if self.rim:
            found["pupil_rim"] = self.rim
        camera = zip(self.camera._fields, self.camera, STATED_CAMERA, strict=True)
        return found | {key: float(value) for key, value, usual in camera if value != usual}


def moved(stated: Optics, leds: np.ndarray) -> np.ndarray:
    """The sines of an array that is turned and stretched about its centre, and then offset."""
    slopes = stated.slopes
    centre = slopes.mean(axis=0)
    return sines_of(centre + leds[:2] + turned(slopes - centre, leds[2]) * np.exp(leds[3]))
