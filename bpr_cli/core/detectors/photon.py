"""A single-photon detector, such as a pixel of a SPAD array."""

from collections.abc import Callable, Mapping
from math import log, sqrt
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy.special import gammaln

from bpr_cli.core.detectors.base import UNSMOOTHED, AmplitudeNoise, Score
from bpr_cli.core.detectors.discrete import DiscreteDetector
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.detectors.quadrature import REACH, Window
from bpr_cli.core.errors import OptionError
from bpr_cli.core.options import Auto, Numbers, Positive
from bpr_cli.core.vectors import Values, locate

# Below this many photons a click is as good as impossible, and above the other a miss is.
FEWEST_PHOTONS, MOST_PHOTONS = 1e-30, 600.0


class Photon(DiscreteDetector):
    """How many of its binary frames clicked, each with chance 1 − exp(−gain·intensity − dark).

    With λ = gain·I + dark and k clicks in T frames, the likelihood is the binomial
    C(T, k) (1 − e^−λ)^k e^−(T − k)λ. The level is 1/gain, and the noise is √dark: the amplitude
    of a stray light. An error in the amplitudes adds its power to the intensity.
    """

    name = "photon"
    reading_name = "count of clicks"
    balance_advice = "Record again with an exposure of about one photon per frame."
    level_setting = "gain", -1

    gain: Positive | Numbers | Auto = "auto"
    """Photons per frame at an intensity of 1. With auto, a simulation has one photon per frame on
    average, and your own readings give the signal's direction only."""
    dark: Annotated[float, Field(ge=0, le=20)] | Auto = "auto"
    """Dark counts per frame. With auto, solvers learn it and a simulation has none."""
    frames: Annotated[int, Field(ge=1, le=10**6)] = 1
    """The binary exposures that one reading sums."""

    def validate_together(self) -> None:
        gain = self.gain
        if isinstance(gain, np.ndarray) and (wrong := ~((gain > 0) & (gain < np.inf))).any():
            raise OptionError(
                "gain",
                f"it is {gain[wrong][0]:g} {locate(wrong)}. Give a finite number above 0 for every "
                "measurement, and mark a blind pixel's reading as dead.",
            )

    @property
    def outcomes(self) -> np.ndarray:
        return np.arange(self.frames + 1.0)

    @property
    def given_level(self) -> Values | None:
        return None if isinstance(self.gain, str) else 1 / self.gain

    @property
    def given_noise(self) -> float | None:
        return None if self.dark == "auto" else sqrt(self.dark)

    @property
    def _dark(self) -> float:
        return 0.0 if self.dark == "auto" else self.dark

    def learnt(self, noise: float, flip: float) -> dict[str, float]:
        return {"dark": noise**2} if self.dark == "auto" else {}

    def knowing(self, learnt: Mapping[str, float]) -> Self:
        return self.model_copy(update=learnt)

    def range_advice(self) -> str:
        return f"Set frames, now {self.frames}, to the number of exposures that a reading sums."

    def tuned(self, quantile: Callable[[np.ndarray], np.ndarray], law: IntensityModel) -> Self:
        is_open = isinstance(self.gain, str)
        return self.model_copy(update={"gain": 1 / law.mean}) if is_open else self

    def draw(self, intensity: np.ndarray, level: Values, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(self.frames, self._chance(intensity, level)).astype(float)

    def expected(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        return self.frames * self._chance(intensity, level)

    def _chance(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        return -np.expm1(-intensity / level - self._dark)

    def mean_reading(self, law: IntensityModel, level: Values) -> np.ndarray:
        """From the Laplace transform of the gamma law."""
        log_miss = -law.shape * np.log1p(law.mean / (law.shape * level)) - self._dark
        return -self.frames * np.expm1(log_miss)

    def pivot(self, readings: np.ndarray, level: Values) -> np.ndarray:
        return -np.log1p(-(readings + 0.5) / (self.frames + 1)) * level

    def log_likelihood(
        self,
        readings: np.ndarray,
        intensity: np.ndarray,
        level: Values,
        noise: Values,
        smoothing: AmplitudeNoise = UNSMOOTHED,
    ) -> Score:
        stray = smoothing.std**2
        photons = np.maximum((intensity + stray) / level + noise**2, FEWEST_PHOTONS)
        chance, misses = -np.expm1(-photons), self.frames - readings
        log_p = self._log_choices(readings) + readings * np.log(chance) - misses * photons
        by_photons = readings / chance - self.frames
        by_intensity = by_photons / level
        return Score(slice(None), log_p, by_intensity, by_photons, 2 * stray * by_intensity)

    def _log_choices(self, readings: np.ndarray) -> np.ndarray:
        counts = self.outcomes if self.frames < readings.size else readings
        logs = gammaln(self.frames + 1) - gammaln(counts + 1) - gammaln(self.frames - counts + 1)
        return logs if counts is readings else logs.take(readings.astype(np.intp))

    def window(self, readings: np.ndarray, level: Values, noise: Values) -> Window:
        """With arcsin √chance at d from its best, the likelihood is down by exp(T·d²) or more."""
        best, reach = np.arcsin(np.sqrt(readings / self.frames)), REACH / sqrt(2 * self.frames)
        angles = np.array([best - reach, best, best + reach]).clip(0, np.pi / 2)
        start, peak, end = -2 * np.log(np.cos(angles))
        tail, is_full = REACH**2 / 2, readings == self.frames
        risen = np.where(is_full, tail + log(self.frames), peak)
        falling, end = np.where(is_full, np.inf, [peak, np.minimum(end, peak + tail)])
        return Window(*(np.array([start, risen, falling, end]) - noise**2) * level)

    def information(self, intensity: np.ndarray, level: Values, noise: Values) -> np.ndarray:
        photons = np.clip(intensity / level + noise**2, FEWEST_PHOTONS, MOST_PHOTONS)
        return self.frames / np.expm1(photons) / level / level
