"""A camera in a simulation. What it stores is read back along the path of a user's own frames."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bpr_cli.core.camera import Camera
from bpr_cli.core.dataset import Setup
from bpr_cli.core.dataset.conversion import Conversion
from bpr_cli.core.dataset.recording import Given, Recording
from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.options import NonNegative, Options, Positive
from bpr_cli.core.problem import Problem

DARK_SHARE = 0.1  # of the brightest frame's light
MOST_PHOTONS = 1e15  # NumPy draws no larger counts, and their noise is far below rounding


class SimulatedCamera(Options):
    """For frames: an intensity I, or a threshold, is stored as (I·exposure)^(1/gamma) + black."""

    name = "camera"

    black: NonNegative = 0.0
    exposure: Positive = 1.0
    dark_exposure: Positive = 1.0
    """A further factor for frames with under a tenth of the brightest one's light."""
    gamma: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    saturation: Positive | Literal["none"] = "none"
    """The largest value that is stored."""
    photons: Positive | Literal["none"] = "none"
    """Adds shot noise: the mean count of photons where I·exposure is 1."""
    stated: bool = True
    """Whether the solver is told the black level, the exposures and the gamma."""

    def validate_together(self) -> None:
        Camera(black=self.black, saturation=self.saturation)

    @property
    def is_ideal(self) -> bool:
        return not self.model_dump(exclude_defaults=True)

    def _exposures(self, frames: np.ndarray) -> np.ndarray:
        means = frames.mean(axis=(1, 2), keepdims=True)
        return self.exposure * np.where(means < DARK_SHARE * means.max(), self.dark_exposure, 1.0)

    def counted(self, frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The intensities with their shot noise."""
        if self.photons == "none":
            return frames
        most = MOST_PHOTONS / (frames.max() or 1)
        gain = np.minimum(self.photons * self._exposures(frames), most)
        return rng.poisson(frames * gain) / gain

    def record(self, problem: Problem, frames: np.ndarray) -> tuple[Problem, Camera]:
        """The problem in stored values, and the camera as an instrument file would describe it."""
        exposures = self._exposures(frames)
        known = {"black": self.black, "exposure": exposures.ravel(), "gamma": self.gamma}
        described = Camera.parse({"saturation": self.saturation} | (known if self.stated else {}))

        def values(intensities: np.ndarray) -> np.ndarray:
            light = (intensities.reshape(frames.shape) * exposures).ravel()
            return np.copysign(np.abs(light) ** (1 / self.gamma), light) + self.black

        if problem.detector.takes_threshold:
            return replace(problem, thresholds=values(problem.levels)), described
        return replace(problem, bits=values(problem.readings).clip(max=described.top)), described


def read_back(stored: Problem, instrument: Instrument, camera: Camera) -> Problem:
    shape, detector = stored.operator.readings_shape, stored.detector
    levels = Given("threshold", stored.levels.reshape(shape)) if detector.takes_threshold else None
    setup, frames = Setup(instrument, detector, camera), stored.readings.reshape(shape)
    recording = Recording(setup, "The simulated frames", frames, levels)
    dataset = Conversion(recording).dataset(stored.operator)
    whole = dataset.problem(0, stored.field, stored.signal_shape)
    return whole.rows(whole.live)
