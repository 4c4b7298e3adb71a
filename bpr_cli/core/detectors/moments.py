"""What one bit says about its amplitude u, given a Gaussian belief (the cavity) about u."""

from dataclasses import dataclass

import numpy as np
from scipy.special import i0e, i1e, ndtr

from bpr_cli.core.vectors import Values, phase

REACH = 6.5  # standard deviations covered by the quadrature
TABLE_POINTS = 96
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_TABLE_STEPS = np.tile(np.arange(TABLE_POINTS), 2)
_TABLE_BITS = np.repeat([-1.0, 1.0], TABLE_POINTS)


@dataclass(frozen=True)
class Tilted:
    """Per bit: the cavity N(μ, v) times the bit's likelihood. v is per real component."""

    evidence: np.ndarray
    """The probability of the bit."""
    shift: np.ndarray
    """Mean − μ."""
    shrink: np.ndarray
    """1 − variance/v."""
    noise_score: np.ndarray
    """∂ log evidence / ∂ log σ."""
    flip_rate: float
    """The mean probability that a bit was flipped after the comparison."""


def tilt(
    mu: np.ndarray, v: Values, bits: np.ndarray, tau: Values, sigma: Values, flip_rate: float
) -> Tilted:
    """The likelihood is ε + (1 − 2ε) Φ(y(|u|² − τ)/σ), with ε the flip rate."""
    rho, s, is_complex = np.abs(mu), np.sqrt(v), np.iscomplexobj(mu)
    if np.ndim(v) == np.ndim(tau) == np.ndim(sigma) == 0 and bits.size > 4 * TABLE_POINTS:
        moments = _interpolated(rho, s, bits, tau, sigma, is_complex, flip_rate)
    else:
        moments = _moments(rho, s, bits, tau, sigma, is_complex, flip_rate)
    evidence, pull, shrink, noise_score = moments
    surprise = (1 / evidence).sum() / bits.size
    flipped = flip_rate * ((1 - flip_rate) * surprise - 1) / (1 - 2 * flip_rate)
    return Tilted(evidence, s * pull * phase(mu), shrink, noise_score, flipped)


def _interpolated(
    rho: np.ndarray,
    s: Values,
    bits: np.ndarray,
    tau: Values,
    sigma: Values,
    is_complex: bool,
    flip_rate: float,
) -> np.ndarray:
    """With one v, τ and σ the moments depend on |μ| and the bit alone, so a table serves all."""
    low, high = _transition(tau, sigma)
    start, stop = max(low - REACH * s, 0), min(high + REACH * s, rho.max() + s)
    step = max(stop - start, s) / (TABLE_POINTS - 1)
    table = _moments(start + step * _TABLE_STEPS, s, _TABLE_BITS, tau, sigma, is_complex, flip_rate)
    position = ((rho - start) / step).clip(0, TABLE_POINTS - 1 - 1e-10)
    cell = position.astype(np.intp)
    position -= cell
    cell += TABLE_POINTS * (bits > 0)
    result = (table[:, 1:] - table[:, :-1]).take(cell, axis=1)
    result *= position
    result += table.take(cell, axis=1)
    return result


def _transition(tau: Values, sigma: Values) -> tuple[np.ndarray, np.ndarray]:
    """The radii between which noise can decide the bit."""
    return np.sqrt(np.maximum(tau - REACH * sigma, 0)), np.sqrt(tau + REACH * sigma)


def _moments(
    rho: np.ndarray,
    s: Values,
    bits: np.ndarray,
    tau: Values,
    sigma: Values,
    is_complex: bool,
    flip_rate: float,
) -> np.ndarray:
    """Evidence, radial shift in units of s, shrink and noise score."""
    if is_complex or np.count_nonzero(sigma):
        sums = _by_quadrature(rho, s, bits, tau, sigma, is_complex)
    else:
        sums = _in_closed_form(rho, s, bits, tau)
    sums *= 1 - 2 * flip_rate
    sums[0] += flip_rate
    sums[1:] /= sums[0]
    sums[2] = sums[1] ** 2 / (2 if is_complex else 1) - sums[2]
    return sums


def _in_closed_form(rho: np.ndarray, s: Values, bits: np.ndarray, tau: Values) -> np.ndarray:
    """The sums of `_by_quadrature` for real u and no noise, where the Gaussian is cut at ±√τ."""
    t = np.sqrt(tau)
    a, b = (-t - rho) / s, (t - rho) / s
    at_a, at_b = bits * np.exp(-0.5 * np.square([a, b])) / np.sqrt(2 * np.pi)
    mass = ndtr(-bits * b) + bits * ndtr(a)
    return np.array([mass, at_b - at_a, b * at_b - a * at_a, np.zeros(mass.size)])


def _by_quadrature(
    rho: np.ndarray, s: Values, bits: np.ndarray, tau: Values, sigma: Values, is_complex: bool
) -> np.ndarray:
    """The integrals of the likelihood times 1, the shift, and the variance's excess, over r = |u|,
    and the first one's derivative in log σ.

    The angle integrates out in closed form. The radius has two smooth pieces: where the bit is
    certain, and where noise decides it.
    """
    s, tau, sigma = (np.broadcast_to(values, rho.shape) for values in (s, tau, sigma))
    low, high = _transition(tau, sigma)
    near, far = np.maximum(rho - REACH * s, 0), rho + REACH * s
    above = bits > 0
    certain = (
        np.where(above, np.maximum(near, high), near),
        np.where(above, far, np.minimum(far, low)),
    )
    noisy = np.maximum(near, low), np.minimum(far, high)
    untouched = np.where(above, near >= high, far <= low)

    sums = np.zeros((4, rho.size))
    sums[0, untouched] = 1
    for piece in (certain, noisy):
        rows = ((piece[1] > piece[0]) & ~untouched).nonzero()[0]
        if not rows.size:
            continue
        start, width = piece[0][rows, None], (piece[1] - piece[0])[rows, None]
        r, centre, scale = start + width * _NODES, rho[rows, None], s[rows, None]
        offset, kappa = (r - centre) / scale, r * (centre / scale**2)
        density, spread = _radial(r / scale, kappa, is_complex)
        mass = density * np.exp(-0.5 * offset**2) * (width / scale)
        if piece is noisy:
            a = (r * r - tau[rows, None]) * (bits / sigma)[rows, None]
            sums[3, rows] = (mass * a * np.exp(-0.5 * a * a)) @ _WEIGHTS / -np.sqrt(2 * np.pi)
            mass *= ndtr(a)
        excess = (offset**2 + 2 * kappa * spread) / (2 if is_complex else 1) - 1
        sums[0, rows] += mass @ _WEIGHTS
        sums[1, rows] += (mass * (offset - r / scale * spread)) @ _WEIGHTS
        sums[2, rows] += (mass * excess) @ _WEIGHTS
    return sums


def _radial(r: np.ndarray, kappa: np.ndarray, is_complex: bool) -> tuple[np.ndarray, np.ndarray]:
    """The radius's density over exp(−offset²/2), and 1 − E[cos(angle between u and μ)]."""
    if not is_complex:
        mirror = np.exp(-2 * np.minimum(kappa, 40))
        return (1 + mirror) / np.sqrt(2 * np.pi), 2 * mirror / (1 + mirror)
    # For large κ the asymptotic series is faster, and keeps the digits that 1 − I₁/I₀ loses.
    inverse = 1 / np.maximum(kappa, 50)
    bessel = np.sqrt(inverse / (2 * np.pi)) * (1 + inverse * (1 / 8 + inverse * 9 / 128))
    spread = inverse * (1 / 2 + inverse * (1 + inverse) / 8)
    small = kappa < 50
    bessel[small] = i0e(kappa[small])
    spread[small] = 1 - i1e(kappa[small]) / bessel[small]
    return r * bessel, spread
