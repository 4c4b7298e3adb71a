"""What a detector is: a law p(reading | intensity).

Every method takes a `level`, one number or one per measurement, which sets the scale of the
intensities: a comparator's threshold, for one. Changing the units of intensity and level together
changes no reading. `noise` is the one number that a solver may have to learn of a detector.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.detectors.quadrature import Window, integrate
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.options import Options, as_numbers, explained
from bpr_cli.core.vectors import Values, at_rows, locate

# Even noise-free readings get this chance of being wrong, so that no single one is impossible.
LEAST_FLIP_RATE = 1e-9


class Blur(NamedTuple):
    """An error in each amplitude, which smooths the likelihood."""

    std: float = 0.0
    is_complex: bool = False


SHARP = Blur()


class Score(NamedTuple):
    """The log-likelihood of the readings in `rows`, and its slopes. The others are certain."""

    rows: np.ndarray | slice
    log_p: np.ndarray
    by_intensity: np.ndarray
    by_noise: np.ndarray
    """In the square of the noise."""
    by_blur: np.ndarray
    """In the logarithm of the blur."""


class Detector(Options):
    """A subclass gives the abstract methods. The others follow, and may be made faster."""

    takes_threshold: ClassVar[bool] = False
    """Whether its levels are thresholds, which are given apart from its options."""
    takes_noise: ClassVar[bool] = False
    """Whether its noise is Gaussian on the intensity. If not, its noise has no unit."""
    reading_name: ClassVar[str] = "reading"
    """What one reading is called in messages."""
    balance_advice: ClassVar[str] = "Record again with more light, or with less."
    """What to change when nearly all the readings are the same."""

    def __init__(self, **options: Any) -> None:
        """Users build detectors themselves, so bad options raise `OptionError` here too."""
        with explained():
            super().__init__(**self.typed(options))
        self.validate_together()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.model_dump() == self.model_dump()

    def __hash__(self) -> int:
        return hash(tuple(self.model_dump().items()))

    def model_dump(self, *, exclude_defaults: bool = False, **_: Any) -> dict[str, Any]:
        """The options as plain values that `parse` reads back, with `Numbers` as text."""
        fields = type(self).model_fields
        values = {
            key: " ".join(map(repr, value.tolist())) if isinstance(value, np.ndarray) else value
            for key, value in self
        }
        return {k: v for k, v in values.items() if not exclude_defaults or v != fields[k].default}

    @property
    @abstractmethod
    def outcomes(self) -> np.ndarray:
        """The possible readings: evenly spaced, and rising with the intensity."""

    @abstractmethod
    def draw(self, intensity: np.ndarray, level: Values, rng: np.random.Generator) -> np.ndarray:
        """Readings of intensities that hold any Gaussian noise already."""

    @abstractmethod
    def expected(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        """The mean reading, before any noise or flip that has to be learnt."""

    @abstractmethod
    def brightness_under(self, law: IntensityModel, level: Values) -> np.ndarray:
        """The mean `brightness` of a reading whose intensity follows the law."""

    @abstractmethod
    def pivot(self, readings: np.ndarray, level: Values) -> Values:
        """The intensity near which each reading tells most."""

    @abstractmethod
    def log_likelihood(
        self,
        readings: np.ndarray,
        intensity: np.ndarray,
        level: Values,
        noise: Values,
        blur: Blur = SHARP,
    ) -> Score:
        """log p(reading | intensity), before flips."""

    @property
    def offers(self) -> frozenset[str]:
        """What solvers can ask of it. See `Solver.needs`."""
        return frozenset({"likelihood"})

    @property
    def given_level(self) -> Values | None:
        """The level that its options fix. With none, and no threshold, the scale is unknown."""
        return None

    @property
    def given_noise(self) -> float | None:
        """The noise that its options fix."""
        return None

    @property
    def given_flip(self) -> float | None:
        """The chance, if its options fix it, that a reading is replaced by a wrong one."""
        return None

    def learnt(self, noise: float, flip: float) -> dict[str, float]:
        """What a solver has found, under the names of the options that were left open."""
        return {}

    def knowing(self, learnt: Mapping[str, float]) -> Self:
        """With those of the learnt options that move the mean reading, to judge an estimate by."""
        return self

    def tuned(self, quantile: Callable[[np.ndarray], np.ndarray], law: IntensityModel) -> Self:
        """For a simulation: with its open settings fitted to the intensities that it will see."""
        return self

    def require_complete(self) -> None:
        """Raise `OptionError` if its options are too few to make sense of a user's readings."""

    def require_size(self, m: int) -> None:
        """Raise `OptionError` if it has levels of its own that do not fit m measurements."""
        level = self.given_level
        if level is not None and (size := np.size(level)) not in (1, m):
            key = next(key for key, value in self if np.size(value) == size)
            reason = f"there are {size} values. Give one, or one for each of the {m} measurements."
            raise OptionError(key, reason)

    def as_readings(self, values: Any) -> np.ndarray:
        """A user's values as checked readings, with NaN for a dead one."""
        (low, high), values = self.outcomes[[0, -1]], as_numbers("It", values)
        numbers = values.real
        wrong = ~np.isnan(values) & ~((values == numbers.round()) & (numbers >= low))
        if wrong.any() or (wrong := numbers > high).any():
            raise InputError(
                f"The value {values[wrong][0]:g} {locate(wrong)} is not a {self.reading_name} from "
                f"{low:g} to {high:g}. {self.range_advice()} Write NaN for a dead reading."
            )
        return numbers.astype(float)

    def range_advice(self) -> str:
        """The likely fix for a reading that is out of range."""
        return "Check the detector's options."

    def brightness(self, readings: np.ndarray) -> np.ndarray:
        """Readings on the scale from 0 for the lowest to 1 for the highest."""
        outcomes = self.outcomes
        return (readings - outcomes[0]) / (outcomes[-1] - outcomes[0])

    def inverted(self, readings: np.ndarray) -> np.ndarray:
        """The readings of a detector that counts from the other end."""
        return self.outcomes[0] + self.outcomes[-1] - readings

    def outcome_numbers(self, readings: np.ndarray) -> np.ndarray:
        """The place of each reading among the outcomes."""
        outcomes = self.outcomes
        numbers = (readings - outcomes[0]) / (outcomes[1] - outcomes[0])
        return numbers.astype(np.min_scalar_type(outcomes.size))

    def predict(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        """The reading nearest to the mean one."""
        expected = self.expected(intensity, level)
        return expected.round(out=expected)

    def with_flips(self, flip: float) -> tuple[float, float]:
        """(floor, keep), such that flips turn a probability p into floor + keep·p."""
        floor = flip / (self.outcomes.size - 1)
        return floor, 1 - flip - floor

    def probability(
        self, readings: np.ndarray, intensity: np.ndarray, level: Values, noise: Values
    ) -> tuple[np.ndarray, np.ndarray]:
        """p(reading | intensity) and its slope in log noise. The arguments broadcast."""
        shape = intensity.shape
        readings, level, noise = (
            np.broadcast_to(v, shape).ravel() for v in (readings, level, noise)
        )
        score = self.log_likelihood(readings, intensity.ravel(), level, noise)
        p, slope = np.ones(intensity.size), np.zeros(intensity.size)
        p[score.rows] = np.exp(score.log_p)
        slope[score.rows] = 2 * noise[score.rows] ** 2 * score.by_noise
        return p.reshape(shape), (p * slope).reshape(shape)

    def window(self, readings: np.ndarray, level: Values, noise: Values) -> Window:
        """Where each reading's likelihood is worth integrating."""
        peak = np.broadcast_to(self.pivot(readings, level), readings.shape)
        return Window(np.zeros(peak.shape), peak, peak, np.full(peak.shape, np.inf))

    def moments(
        self, readings: np.ndarray, mu: np.ndarray, s: Values, level: Values, noise: Values
    ) -> np.ndarray:
        """The four integrals of `integrate`, for amplitudes N(μ, s²) per real component."""

        def likelihood(rows: np.ndarray, intensity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = at_rows(level, rows), at_rows(noise, rows)
            return self.probability(readings[rows], intensity, *own)

        return integrate(likelihood, self.window(readings, level, noise), mu, s)

    def information(self, intensity: np.ndarray, level: Values, noise: Values) -> np.ndarray:
        """The Fisher information of a reading on its intensity: Σ (∂p/∂I)² / p."""
        floor, keep = self.with_flips(self.given_flip or 0.0)
        total = np.zeros(intensity.size)
        for outcome in self.outcomes:
            score = self.log_likelihood(np.full(total.size, outcome), intensity, level, noise)
            p = keep * np.exp(score.log_p)
            total[score.rows] += (p * score.by_intensity) ** 2 / np.maximum(floor + p, 1e-300)
        return total

    def scatter(self, readings: np.ndarray, level: Values, noise: Values) -> Values:
        """By how much, as an intensity, chance moves a reading when it is taken again."""
        at = np.broadcast_to(self.pivot(readings, level), readings.shape)
        return self.information(at, level, noise) ** -0.5

    def resolution(
        self, readings: np.ndarray, size: np.ndarray, level: Values, unknowns: int, error: float
    ) -> float:
        """How well the readings can fix amplitudes whose sizes are now known to about `error`."""
        intensity = size**2 + error**2
        per_amplitude = 4 * intensity * self.information(intensity, level, self.given_noise or 0.0)
        return float(np.sqrt(unknowns / per_amplitude.sum()))

    def centroids(self, readings: np.ndarray, level: Values, law: IntensityModel) -> np.ndarray:
        """The mean intensity under the law, given each reading."""
        mu = np.zeros(readings.size, complex if law.is_complex else float)
        s = np.sqrt(law.mean / (1 + law.is_complex))
        mass, _, excess, _ = self.moments(readings, mu, s, level, self.given_noise or 0.0)
        plausible = mass > LEAST_FLIP_RATE
        mean = law.mean * (1 + excess / np.where(plausible, mass, 1))
        return np.where(plausible, mean, self.pivot(readings, level))


def threshold_refusal(detector: Detector) -> str:
    options = ", ".join(type(detector).model_fields)
    return f"a {detector.name} detector has no threshold. Its own options describe it: {options}."


def noise_refusal(detector: Detector) -> str:
    return f"a {detector.name} detector has a randomness of its own, and no Gaussian noise."
