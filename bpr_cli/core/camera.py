"""How a camera's stored values stand for intensities."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bpr_cli.core.errors import OptionError
from bpr_cli.core.options import Auto, NonNegative, Numbers, Options, Positive
from bpr_cli.core.vectors import Values, locate


class Camera(Options):
    """A stored value v, or a threshold, stands for the intensity (v − black)^gamma / exposure."""

    name = "camera"

    black: NonNegative | Numbers | Auto = "auto"
    """The value stored in the dark: a number, or a file with a dark frame."""
    exposure: Positive | Numbers | Auto = "auto"
    """A number, or one per frame, in any unit."""
    gamma: Annotated[float, Field(ge=0.1, le=10)] | Literal["srgb", "auto"] = "auto"
    """The power that undoes the camera's curve. auto learns it from the readings."""
    saturation: Positive | Literal["none"] = "none"
    """A stored value at or above this says only that the light was at least as bright."""
    channel: Literal["red", "green", "blue"] | None = None
    """The colour to take from colour frames, or from a mosaic."""
    bayer: Literal["rggb", "bggr", "grbg", "gbrg"] | None = None
    """The colours of a mosaic's first 2 × 2 pixels, row by row."""

    def validate_together(self) -> None:
        if self.bayer and not self.channel:
            raise OptionError("bayer", "needs camera.channel. Give red, green or blue.")
        for key, is_sound in (("exposure", np.greater), ("black", np.greater_equal)):
            values = getattr(self, key)
            if np.ndim(values) and (wrong := ~(np.isfinite(values) & is_sound(values, 0))).any():
                reason = f"it is {values[wrong][0]:g} {locate(wrong)}."
                raise OptionError(key, f"{reason} Give a finite, positive number for each.")
        if self.top <= np.max(self.stated("black", 0.0)):
            raise OptionError("saturation", "is not above the black level. Give both as stored.")

    def stated(self, key: str, otherwise: float) -> Values:
        return otherwise if key in self.unstated else getattr(self, key)

    @property
    def unstated(self) -> frozenset[str]:
        keys = "black", "exposure", "gamma"
        return frozenset(k for k in keys if isinstance(v := getattr(self, k), str) and v == "auto")

    @property
    def top(self) -> float:
        return np.inf if self.saturation == "none" else self.saturation

    def linear(self, above_black: np.ndarray, highest: float) -> np.ndarray:
        """Values with the curve undone. `highest` is the largest that was stored."""
        size = np.abs(above_black)
        if self.gamma == "srgb":
            white = min(self.top, next((w for w in (1, 255) if highest <= w), 65535))
            size = size / white
            size = np.where(size > 0.04045, ((size + 0.055) / 1.055) ** 2.4, size / 12.92) * white
        elif self.gamma in ("auto", 1):
            return above_black
        else:
            size = size**self.gamma
        return np.copysign(size, above_black)

    def in_channel(self, frames: np.ndarray) -> np.ndarray:
        """The chosen colour of frames × rows × columns, with any colours last."""
        if self.bayer and self.channel:
            row, column = divmod(self.bayer.index(self.channel[0]), 2)
            rows, columns = (side - side % 2 for side in frames.shape[1:3])
            return frames[:, row:rows:2, column:columns:2]
        if self.channel and frames.ndim == 4 and frames.shape[-1] in (3, 4):
            return frames[..., "rgb".index(self.channel[0])]
        return frames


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
