"""The error of the posterior mean under Gaussian sensing, in the limit of long signals.

An estimate that holds the share q of the signal's power has an SRER of −10 log₁₀(1 − q). With
α = m/n, state evolution repeats

    r ← α·G(q) / (k·(1 − q)),      q ← 1 − mmse(r).

G is the channel's `information`, k is 2 for a complex signal and else 1, and mmse(r) is the error
of one entry seen in Gaussian noise at an SNR of r: 1/(1 + r) for a Gaussian entry.

Nothing is iterated here. Each q is a fixed point at exactly one α, so one curve α(q) serves every
m. The recursion climbs wherever that curve lies below the α that there is. It is tabulated over
t = log(q/(1 − q)), in which it is smooth.
"""

from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bpr_cli.core.analysis.reading_information import Channel

DB_PER_NEPER = 10 / np.log(10)
# G is computed at whole t up to the last, past which rounding would spoil it and it is a power law.
FIRST, LAST, END = -6, 41, 104
T = np.arange(FIRST, END, 1 / 16)
# The theory's optimum lies at the very edge of where a blind start works, and a signal of finite
# length often fails there. So a level is judged by at least this many times its barrier.
BARRIER_MARGIN = 2.0
# The levels tried first, in the logarithm of their ratio to the mean intensity.
COARSE = np.arange(-10.5, 4, 1.5)
HALVINGS = 6


class Prediction(NamedTuple):
    srer_db: float
    """Of the posterior mean, which no estimate beats on average."""
    blind_srer_db: float
    """Where the recursion stops when it starts with next to no knowledge of the signal."""


class Need(NamedTuple):
    oversampling: float
    """The least m/n at which a blind start reaches a target."""
    barrier: float
    """The least m/n at which a blind start gets going, and meets no trap short of the target."""

    @property
    def is_marginal(self) -> bool:
        return self.oversampling < BARRIER_MARGIN * self.barrier


class StateEvolution:
    """For one channel, and a signal of which the share `density` of the entries is not zero."""

    def __init__(self, channel: Channel, is_complex: bool, density: float = 1.0) -> None:
        self.channel, self.is_complex, self.density = channel, is_complex, density
        self._log_r = T if density == 1 else np.interp(T, *_sparse_odds(density, is_complex))
        log_unknown = np.log(2 if is_complex else 1) - np.logaddexp(0, T)
        self._log_alpha = self._log_r + log_unknown - _log_information(channel)

    def predict(self, oversampling: float) -> Prediction:
        room = np.log(oversampling) - self._log_alpha
        stops = np.flatnonzero((room[:-1] > 0) & (room[1:] <= 0))
        at = T[stops] + room[stops] / (room[stops] - room[stops + 1]) * (T[1] - T[0])
        # Of several stable points, the posterior sits at that of the highest replica potential,
        # whose slope in q is the r that the readings supply less the r that q takes.
        potential = np.cumsum(np.expm1(room) * np.exp(self._log_r) * expit(T) * expit(-T))[stops]
        if room[0] <= 0:  # q = 0 is stable
            at, potential = np.append(-np.inf, at), np.append(0, potential)
        srer = DB_PER_NEPER * np.logaddexp(0, at)
        return Prediction(float(srer[potential.argmax()]), float(srer[0]))

    def need(self, srer_db: float) -> Need:
        goal = np.log(np.expm1(srer_db / DB_PER_NEPER))
        before = np.append(self._log_alpha[goal > T], np.interp(goal, T, self._log_alpha))
        traps = np.append(before[:-1][np.diff(before) <= 0], before[0])
        return Need(float(np.exp(before.max())), float(np.exp(traps.max())))


def _log_information(channel: Channel) -> np.ndarray:
    """log G at every T. Between whole t, a parabola with the second difference that is there."""
    whole, part = np.arange(FIRST, END + 1), T % 1
    known = np.log(np.maximum(channel.information(np.exp(whole[whole <= LAST])), 1e-100))
    slope = min(known[-1] - known[-2], -0.5)
    known = np.append(known, known[-1] + slope * np.arange(1, END - LAST + 1))
    bend = np.interp(T, whole[1:-1], np.diff(known, 2))
    return np.interp(T, whole, known) - part * (1 - part) / 2 * bend


@lru_cache(maxsize=256)
def _sparse_odds(density: float, is_complex: bool) -> tuple[np.ndarray, np.ndarray]:
    """t and log r, for an entry that is Gaussian with the chance `density`, and else zero.

    The error is the Gaussian one of the non-zeros, plus that of not knowing which they are. The
    latter is an integral over the noise alone, whose size is u standard deviations.
    """
    k, step = 2 if is_complex else 1, 0.05
    log_r = np.append(np.arange(FIRST - 2, 30, 0.1), 200)
    r, u = np.exp(log_r)[:, None], np.arange(step / 2, 10, step)
    gain = r / (r + density)
    log_odds = np.log(density / (1 - density)) - k / 2 * np.log1p(r / density) + gain * u * u / 2
    chi = u ** (k - 1) * np.exp(-u * u / 2)
    doubt = expit(log_odds) @ (chi * u * u) / (chi @ (u * u))
    r, gain = r[:, 0], gain[:, 0]
    mmse = (density * gain + (1 - density) * gain**2 * doubt) / r
    return np.log((1 - mmse) / mmse), log_r


def best_setting(evolution: StateEvolution, srer_db: float, unknowns: int) -> tuple[float, Need]:
    """The value of the detector's `level_setting`, one for all measurements, and what it needs.

    The theory neglects the error in the norm, as one unknown of many. But a level far down among
    the intensities tells so little of the norm that this error rules, so the search allows for it.
    """
    channel = evolution.channel
    (_, exponent), outcomes = channel.detector.level_setting, channel.detector.outcomes
    middle = np.max(channel.detector.pivot(outcomes[[outcomes.size // 2]], 1.0))

    def value(place: float) -> float:
        exact = (channel.power / middle * np.exp(place)) ** (1 / exponent)
        return float(f"{exact:.3g}")  # as it will be typed

    @cache
    def at(value: float) -> StateEvolution:
        moved = replace(channel, levels=np.array([value**exponent]), shares=np.ones(1))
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
