"""What a detector is: a law p(reading | intensity).

Every method takes a `level`, one number or one per measurement, which sets the scale of the
intensities: a comparator's threshold, for one. Changing the units of intensity and level together
changes no reading. `noise` is the one number that a solver may have to learn of a detector.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from math import isqrt, log2
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import xlogy

from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.detectors.quadrature import NODES, REACH, WEIGHTS, Window, integrate
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.options import Options, as_numbers
from bpr_cli.core.vectors import Values, at_rows, locate, sample

# Even noise-free readings get this chance of being wrong, so that no single one is impossible.
LEAST_FLIP_RATE = 1e-9
# An outlier among unquantised readings falls anywhere within this many mean intensities.
OUTLIER_RANGE = 20.0


class AmplitudeNoise(NamedTuple):
    """An error in each amplitude, which smooths the likelihood."""

    std: float = 0.0
    is_complex: bool = False


UNSMOOTHED = AmplitudeNoise()


class Score(NamedTuple):
    """The log-likelihood of the readings in `rows`, and its slopes. The others are certain."""

    rows: np.ndarray | slice
    log_p: np.ndarray
    by_intensity: np.ndarray
    by_noise: np.ndarray
    """In the square of the noise."""
    by_smoothing: np.ndarray
    """In the logarithm of the smoothing."""


class Detector(Options):
    """A subclass gives `draw`, `expected` and `log_probability`.

    The other methods follow from those numerically. The built-in detectors have closed forms.
    """

    takes_threshold: ClassVar[bool] = False
    """Whether its levels are thresholds, which are given apart from its options."""
    takes_noise: ClassVar[bool] = False
    """Whether its noise is Gaussian on the intensity. If not, its noise has no unit."""
    offers: ClassVar[tuple[str, ...]] = ("likelihood",)
    """What solvers can ask of it. See `Solver.needs`."""
    level_setting: ClassVar[tuple[str, int]] = "scale", 1
    """What a user changes to move the level, and the power of that which the level is."""
    reading_name: ClassVar[str] = "reading"
    """What one reading is called in messages."""
    balance_advice: ClassVar[str] = "Record again with more light, or with less."
    """What to change when nearly all the readings are the same."""

    @abstractmethod
    def draw(self, intensity: np.ndarray, level: Values, rng: np.random.Generator) -> np.ndarray:
        """Readings of intensities that hold any Gaussian noise already."""

    @abstractmethod
    def expected(self, intensity: np.ndarray, level: Values) -> np.ndarray:
        """The mean reading, before any noise or flip that has to be learnt."""

    def log_probability(
        self, readings: np.ndarray, intensity: np.ndarray, level: Values
    ) -> np.ndarray:
        """log p(reading | intensity), for a detector that has no `log_likelihood` of its own."""
        raise OptionError("detector", f"the class of {self.name} must define log_probability.")

    # Its options: how they are stored, what they fix, and what is left to learn.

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
    def given_level(self) -> Values | None:
        """The level that its options fix. With none, and no threshold, the scale is unknown."""
        return None if self.takes_threshold else 1.0

    @property
    def given_noise(self) -> float | None:
        """The noise that its options fix."""
        return None if self.takes_noise else 0.0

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

    # Its readings. `DiscreteDetector` has these for readings that can be listed.

    @property
    def outcomes(self) -> np.ndarray:
        """The possible readings, evenly spaced and rising. Empty if they cannot be listed."""
        return np.empty(0)

    @property
    def bits_per_reading(self) -> float:
        """What it takes to store one. An unquantised reading counts as a single-precision float."""
        return log2(self.outcomes.size or 2**32)

    def as_readings(self, values: Any) -> np.ndarray:
        """A user's values as checked readings, with NaN for a dead one."""
        values = as_numbers("It", values)
        if (wrong := np.isinf(values) | (values.imag != 0)).any():
            raise InputError(
                f"The value {values[wrong][0]:g} {locate(wrong)} is not a finite real number. "
                "Write NaN for a dead reading."
            )
        return values.real.astype(float)

    def inverted(self, readings: np.ndarray) -> np.ndarray:
        """The readings of a detector that counts from the other end."""
        return np.nanmax(readings) - readings

    def outcome_numbers(self, readings: np.ndarray) -> np.ndarray:
        """The place of each reading among the values of its `tally`."""
        return np.unique(readings, return_inverse=True)[1]

    def tally(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rising values, and how often each was read."""
        return np.unique(readings, return_counts=True)

    def guessing_cost(self, readings: np.ndarray, level: Values) -> float:
        """Minus the log-likelihood of the readings under their own histogram."""
        edges = np.unique(np.quantile(readings, np.linspace(0, 1, 2 + isqrt(readings.size))))
        counts = np.histogram(readings, edges)[0]
        return float(-xlogy(counts, counts / readings.size / np.diff(edges)).sum())

    def reproduces(self, readings: np.ndarray, intensity: np.ndarray, level: Values) -> np.ndarray:
        """Which readings the intensities give: here, put on the right side of their median."""
        median = np.median(readings)
        return (self.expected(intensity, level) > median) == (readings > median)

    def with_flips(self, flip: float) -> tuple[float, float]:
        """(floor, keep), such that flips turn a probability p into floor + keep·p."""
        return flip / OUTLIER_RANGE, 1 - flip

    # Its law, in the forms that the solvers and the bound need.

    def log_likelihood(
        self,
        readings: np.ndarray,
        intensity: np.ndarray,
        level: Values,
        noise: Values,
        smoothing: AmplitudeNoise = UNSMOOTHED,
    ) -> Score:
        """log p(reading | intensity) with its slopes, before flips. Smoothing adds its power."""
        at = intensity + smoothing.std**2 + 1e-30
        low, high = (self.log_probability(readings, at * f, level) for f in (1 - 1e-6, 1 + 1e-6))
        slope = (high - low) / (2e-6 * at)
        return Score(slice(None), (low + high) / 2, slope, 0 * slope, 2 * smoothing.std**2 * slope)

    def pivot(self, readings: np.ndarray, level: Values) -> Values:
        """The intensity near which each reading tells most."""
        ratios = np.geomspace(1e-30, 1e30, 4000)
        means, first = np.unique(self.expected(ratios, 1.0), return_index=True)
        return np.interp(readings, means, ratios[first]) * level

    def mean_reading(self, law: IntensityModel, level: Values) -> np.ndarray:
        """The mean of a reading whose intensity follows the law."""
        means = [self.expected(at + np.zeros(np.size(level)), level) for at in law.quantile(NODES)]
        return WEIGHTS @ means

    def intensity_model(
        self, readings: np.ndarray, level: Values, is_complex: bool
    ) -> IntensityModel:
        """The law that expects the mean reading that there is, in the unit of the levels."""
        readings, level = np.asarray(sample(readings)), sample(level)
        scale = float(np.mean(self.pivot(readings, level))) or 1.0

        def excess(law: IntensityModel) -> float:
            return float(np.mean((self.mean_reading(law, level) - readings) * level) / scale)

        return IntensityModel.matching(excess, scale, is_complex)

    def contrast(self, readings: np.ndarray, level: Values, law: IntensityModel) -> Values:
        """How much brighter each reading is than the law expects: the weights of a spectral start.

        They are bounded, so that a few bright rows do not decide it.
        """
        return 1 - 2 * law.mean / (self.pivot(readings, level) + law.mean)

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
        least = self.log_probability(readings, peak, level) - REACH**2 / 2
        # Bisect for the ends, as the logarithm of the logarithm of their ratios to the peak.
        place, sides = np.full((2, peak.size), -10.0), np.array([[-1], [1]])
        for step in 8 / 2 ** np.arange(10):
            ends = peak * np.exp(sides * np.exp(place))
            inside = np.array([self.log_probability(readings, end, level) > least for end in ends])
            place += np.where(inside, step, -step)
        return Window(ends[0], peak, peak, ends[1])

    def moments(
        self, readings: np.ndarray, mu: np.ndarray, s: Values, level: Values, noise: Values
    ) -> np.ndarray:
        """The four integrals of `integrate`, for amplitudes N(μ, s²) per real component."""

        def likelihood(rows: np.ndarray, intensity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = at_rows(level, rows), at_rows(noise, rows)
            return self.probability(readings[rows], intensity, *own)

        return integrate(likelihood, self.window(readings, level, noise), mu, s)

    def information(self, intensity: np.ndarray, level: Values, noise: Values) -> np.ndarray:
        """The Fisher information of a reading on its intensity, here a mean over seeded draws."""
        rng = np.random.default_rng(0)
        draws = (self.draw(intensity, level, rng) for _ in range(32))
        slopes = [self.log_likelihood(y, intensity, level, noise).by_intensity for y in draws]
        return np.square(slopes).mean(axis=0)

    def scatter(self, readings: np.ndarray, level: Values, noise: Values) -> Values:
        """By how much, as an intensity, chance moves a reading when it is taken again."""
        if self.takes_noise:
            return noise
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
