"""What state evolution says of a scenario, without drawing any of it."""

from dataclasses import dataclass
from math import ceil, isinf, sqrt
from typing import Any, cast

import numpy as np

from bpr_cli.core.analysis.reading_information import Channel, pooled
from bpr_cli.core.analysis.state_evolution import Need, Prediction, StateEvolution, best_setting
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.instruments.matrix import Gaussian
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.core.simulation.signals import SignalFile, Sinusoids, Sparse, Sphere
from bpr_cli.core.simulation.thresholds import Dithered, Equiprobable, Fixed, Quantile, Sensor
from bpr_cli.core.vectors import energy

# Random levels are stood for by this many, evenly spread over their law.
LEVEL_SAMPLE = 2**15
# A setting that needs more measurements per entry than a config allows reaches no target.
MOST_OVERSAMPLING = 1e9


def why_no_theory(scenario: Scenario) -> str | None:
    if not isinstance(scenario.sensing, Gaussian):
        return f"it needs independent Gaussian rows, and the sensing is {scenario.sensing.name}"
    if not isinstance(scenario.signal, Sphere | Sinusoids | SignalFile):
        return f"it has no model of the structure in a signal of the kind {scenario.signal.name}"
    if not isinstance(scenario.threshold, Equiprobable | Fixed | Quantile | Dithered):
        return f"it needs thresholds that are set in advance, not {scenario.threshold.name} ones"
    if scenario.layout.hides_conjugate:
        return "it has no model of a complex signal behind real rows"
    if not scenario.detector.outcomes.size:
        return f"it sums over a list of readings, and a {scenario.detector.name} detector has none"
    return None


@dataclass(frozen=True)
class Design:
    """What reaches a target. An m is None where no number of measurements does."""

    m: int | None
    """The fewest measurements, with the scenario's own threshold or exposure."""
    setting: str
    best_value: float
    best_m: int | None
    is_marginal: bool
    """Whether either m is near the fewest from which a blind start works."""


class Theory:
    """Scenarios that differ only in their seed or size share the work.

    It takes only scenarios against which `why_no_theory` has nothing to say.
    """

    def __init__(self) -> None:
        self._evolutions: dict[Any, StateEvolution] = {}
        self._settings: dict[Any, tuple[float, Need]] = {}

    def predict(self, scenario: Scenario, oversampling: float | None = None) -> Prediction:
        layout = scenario.layout
        return self._evolution(scenario).predict(oversampling or layout.m / layout.n)

    def design(self, scenario: Scenario, srer_db: float) -> Design:
        evolution = self._evolution(scenario)
        channel, own = evolution.channel, evolution.need(srer_db)
        setting = channel.detector.level_setting[0]
        unknowns = round(scenario.layout.unknowns * evolution.density)
        options = repr(channel.detector.model_dump() | {setting: None})
        problem = channel.noise, channel.power, channel.is_complex, evolution.is_complex
        key = channel.detector.name, options, problem, evolution.density, unknowns, srer_db
        if key not in self._settings:
            self._settings[key] = best_setting(evolution, srer_db, unknowns)
        value, best = self._settings[key]

        def measurements(need: Need) -> int | None:
            is_reached = need.oversampling <= MOST_OVERSAMPLING
            return ceil(need.oversampling * scenario.layout.n) if is_reached else None

        is_near = own.is_marginal or best.is_marginal
        return Design(measurements(own), setting, value, measurements(best), is_near)

    def _evolution(self, scenario: Scenario) -> StateEvolution:
        signal, layout, data = scenario.signal, scenario.layout, scenario.signal_data
        law = IntensityModel(layout.complex_rows, 1.0 if data is None else energy(data) or 1.0)
        density = signal.nonzeros / signal.n if isinstance(signal, Sparse) else 1.0
        detector = scenario.detector.name, repr(scenario.detector.model_dump())
        key = detector, scenario.threshold, scenario.snr_db, law, layout.field, density
        if key not in self._evolutions:
            channel = _channel(scenario, law)
            self._evolutions[key] = StateEvolution(channel, layout.field == "complex", density)
        return self._evolutions[key]


def _channel(scenario: Scenario, law: IntensityModel) -> Channel:
    """The detector as the simulation sets it up, with the intensities' law for their sample."""
    detector = scenario.detector.tuned(law.quantile, law)
    level = detector.given_level
    if level is None:
        unused: Any = None  # levels that are set in advance look at neither A nor a reading
        sensor = Sensor(unused, "real", np.empty(LEVEL_SAMPLE), unused, law)
        level = scenario.threshold.levels(sensor, cast(np.random.Generator, _Evenly()))
    noise = detector.given_noise or 0.0
    if not isinf(scenario.snr_db):
        noise = law.mean * sqrt(1 + 1 / law.shape) * 10 ** (-scenario.snr_db / 20)
    return Channel(detector, *pooled(level, law.mean), noise, law.mean, law.is_complex)


class _Evenly:
    """Uniform numbers with no sampling error."""

    def random(self, size: int) -> np.ndarray:
        return (np.arange(size) + 0.5) / size
