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

from functools import cache, lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bpr_cli.core.analysis.reading_information import Channel

DB_PER_NEPER = 10 / np.log(10)
# G is computed at whole t, a block at a time as far as it is needed, and interpolated between.
FIRST, BLOCK, MOST_BLOCKS, FINE = -6, 16, 3, 16
# Once log α grows this fast with t, edges (slope 1/2) or noise (slope 1) rule, and it never falls.
SETTLED_SLOPE = 0.4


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


class _Curve(NamedTuple):
    t: np.ndarray
    log_alpha: np.ndarray
    log_r: np.ndarray


class StateEvolution:
    """For one channel, and a signal of which the share `density` of the entries is not zero."""

    def __init__(self, channel: Channel, is_complex: bool, density: float = 1.0) -> None:
        self.channel, self.is_complex, self.density = channel, is_complex, density
        self._log_information = np.empty(0)
        self._curves: list[_Curve] = []

    def predict(self, oversampling: float) -> Prediction:
        t, log_alpha, log_r = self._past(oversampling)
        room = np.log(oversampling) - log_alpha
        stops = np.flatnonzero((room[:-1] > 0) & (room[1:] <= 0))
        at = t[stops] + room[stops] / (room[stops] - room[stops + 1]) * (t[stops + 1] - t[stops])
        # Of several stable points, the posterior sits at that of the highest replica potential,
        # whose slope in q is the r that the readings supply less the r that q takes.
        potential = np.cumsum(np.expm1(room) * np.exp(log_r) * expit(t) * expit(-t))[stops]
        if room[0] <= 0:  # q = 0 is stable
            at, potential = np.append(-np.inf, at), np.append(0, potential)
        srer = DB_PER_NEPER * np.logaddexp(0, at)
        return Prediction(float(srer[potential.argmax()]), float(srer[0]))

    def need(self, srer_db: float) -> Need:
        goal = np.log(np.expm1(srer_db / DB_PER_NEPER))
        t, log_alpha, _ = next(c for c in map(self._curve, count()) if c.t[-1] >= goal)
        before = np.append(log_alpha[t < goal], np.interp(goal, t, log_alpha))
        traps = np.append(before[:-1][np.diff(before) <= 0], before[0])
        return Need(float(np.exp(before.max())), float(np.exp(traps.max())))

    def _past(self, oversampling: float) -> _Curve:
        """The curve, up to where it has passed this m/n for good."""
        for blocks in range(MOST_BLOCKS):
            _, log_alpha, _ = curve = self._curve(blocks)
            is_settled = log_alpha[-1] - log_alpha[-1 - FINE] > SETTLED_SLOPE
            if is_settled and log_alpha[-1] > np.log(oversampling):
                return curve
        return self._curve(MOST_BLOCKS)

    def _curve(self, index: int) -> _Curve:
        while len(self._curves) <= index:
            known = self._log_information
            if len(self._curves) < MOST_BLOCKS:
                odds = np.exp(FIRST + known.size + np.arange(BLOCK))
                more = np.log(np.maximum(self.channel.information(odds), 1e-100))
            else:  # rounding would spoil G, which is a power law by now
                more = known[-1] + min(known[-1] - known[-2], -0.5) * np.arange(1, 4 * BLOCK)
            known = self._log_information = np.append(known, more)
            t, weights = _interpolation(known.size)
            log_r = _log_snr(t, self.density, self.is_complex)
            log_unknown = np.log(2 if self.is_complex else 1) - np.logaddexp(0, t)
            self._curves.append(_Curve(t, log_r + log_unknown - weights @ known, log_r))
        return self._curves[index]


@cache
def _interpolation(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The fine t, and the matrix that takes values at whole t there, by cubics through four."""
    place = np.arange(FINE * (size - 1) + 1) / FINE
    first = (place.astype(int) - 1).clip(0, size - 4)
    basis = np.vander(place - first, 4) @ np.linalg.inv(np.vander(np.arange(4), 4))
    weights = np.zeros((place.size, size))
    np.put_along_axis(weights, first[:, None] + np.arange(4), basis, axis=1)
    return FIRST + place, weights


def _log_snr(t: np.ndarray, density: float, is_complex: bool) -> np.ndarray:
    """The log r at which an entry's mmse is 1 − q."""
    return t if density == 1 else np.interp(t, *_sparse_odds(density, is_complex))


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
