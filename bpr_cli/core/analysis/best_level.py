"""The level at which a detector reaches a target with the fewest measurements."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bpr_cli.core.analysis.state_evolution import Need, StateEvolution
from bpr_cli.core.detectors.base import Detector

# The theory's optimum lies at the very edge of where a blind start works, and a signal of finite
# length often fails there. So a level is judged by at least this many times its barrier.
BARRIER_MARGIN = 2.0
# The levels tried first, in the logarithm of their ratio to the mean intensity.
COARSE = np.arange(-10.5, 4, 1.5)
HALVINGS = 6


class Setting(NamedTuple):
    """What a user changes to move a detector's level, which is unit·value^exponent."""

    name: str
    unit: float = 1.0
    exponent: float = 1.0

    @classmethod
    def of(cls, detector: Detector) -> "Setting":
        """Its threshold, or the option that its level follows, or else a scale for that level."""
        if detector.takes_threshold:
            return cls("threshold")
        for key, value in detector:
            if isinstance(value, float | np.ndarray):
                one, two = (detector.model_copy(update={key: v}).given_level for v in (1.0, 2.0))
                if isinstance(one, float) and isinstance(two, float) and one != two:
                    return cls(key, one, float(np.log2(two / one)))
        return cls("scale")

    def level(self, value: float) -> float:
        return float(self.unit * value**self.exponent)

    def value(self, level: float) -> float:
        return float((level / self.unit) ** (1 / self.exponent))


def is_marginal(need: Need) -> bool:
    return need.oversampling < BARRIER_MARGIN * need.barrier


def best_setting(evolution: StateEvolution, srer_db: float, unknowns: int) -> tuple[float, Need]:
    """The value of the detector's `Setting`, one for all measurements, and what it needs.

    The theory neglects the error in the norm, as one unknown of many. But a level far down among
    the intensities tells so little of the norm that this error rules, so the search allows for it.
    """
    channel = evolution.channel
    setting, outcomes = Setting.of(channel.detector), channel.detector.outcomes
    middle = np.max(channel.detector.pivot(outcomes[[outcomes.size // 2]], 1.0))

    def value(place: float) -> float:
        exact = setting.value(channel.power / middle * np.exp(place))
        return float(f"{exact:.3g}")  # as it will be typed

    @cache
    def at(value: float) -> StateEvolution:
        moved = replace(channel, levels=np.array([setting.level(value)]), shares=np.ones(1))
        return StateEvolution(moved, evolution.is_complex, evolution.density)

    @cache
    def cost(place: float) -> float:
        tried = at(value(place))
        norm_error = 1 / (unknowns * tried.channel.leverage(10 ** (srer_db / 10) - 1))
        oversampling, barrier = tried.need(srer_db + 10 * np.log10(1 + norm_error))
        return max(oversampling, BARRIER_MARGIN * barrier)

    best, step = min(COARSE, key=cost), COARSE[1] - COARSE[0]
    for _ in range(HALVINGS):
        step /= 2
        best = min(best, best - step, best + step, key=cost)
    return value(best), at(value(best)).need(srer_db)
