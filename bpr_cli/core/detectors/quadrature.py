"""Integrals of a reading's likelihood over a Gaussian amplitude."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from bpr_cli.core.vectors import Values, at_rows

# Standard deviations past which a Gaussian counts as nil.
REACH = 6.5
# Rows integrated at a time, so that the temporaries stay in the cache.
BLOCK = 512
# Gauss-Legendre quadrature from 0 to 1.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2
_IS_FLAT = np.array([[False], [True], [False]])


class Window(NamedTuple):
    """Four intensities per reading. Its likelihood is 0 outside them, and 1 between the inner two.

    The inner two are equal, at about the peak, for a likelihood that never reaches 1.
    """

    start: np.ndarray
    risen: np.ndarray
    falling: np.ndarray
    end: np.ndarray

    def radii(self) -> np.ndarray:
        return np.sqrt(np.maximum(self, 0))


def integrate(
    likelihood: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    window: Window,
    mu: np.ndarray,
    s: Values,
) -> np.ndarray:
    """The means over u ~ N(μ, s² per real component) of four things, as rows:

        p,   p·(u − μ)/s along μ,   p·(|u − μ|²/s² per component − 1),   ∂p/∂log noise.

    `likelihood(rows, intensities)` gives p and that slope. The angle of u integrates out in closed
    form, which leaves Gauss-Legendre quadrature over each smooth piece of the radius.
    """
    rho, is_complex = np.abs(mu), np.iscomplexobj(mu)
    components = 2 if is_complex else 1
    near, far = np.maximum(rho - REACH * s, 0), rho + REACH * s
    radii = window.radii()
    is_sure = (radii[1] <= near) & (far <= radii[2])
    ends = np.minimum(np.maximum(radii, near), far)
    widths = (ends[1:] - ends[:-1]) * ~is_sure

    sums = np.zeros((4, 3, rho.size))
    for is_flat in (True, False):
        active = np.nonzero(widths * (is_flat == _IS_FLAT))
        for first in range(0, active[0].size, BLOCK):
            piece, rows = (index[first : first + BLOCK] for index in active)
            scale = at_rows(s, rows)
            # In units of s, with a row per node, so that the long axis is the fast one.
            width, centre = widths[piece, rows] / scale, rho[rows] / scale
            r = ends[piece, rows] / scale + NODES[:, None] * width
            offset, kappa = r - centre, r * centre
            mass, spread = _radial(r, kappa, is_complex)
            squared = offset * offset
            mass *= np.exp(-0.5 * squared)
            if not is_flat:
                p, slope = likelihood(rows, np.square(r * scale))
                sums[3, piece, rows] = WEIGHTS @ (mass * slope)
                mass *= p
            excess = (squared + 2 * kappa * spread) / components - 1
            sums[0, piece, rows] = WEIGHTS @ mass
            sums[1, piece, rows] = WEIGHTS @ (mass * (offset - r * spread))
            sums[2, piece, rows] = WEIGHTS @ (mass * excess)
    sums *= widths / s
    sums[0, 1] += is_sure
    return sums.sum(axis=1)


def _radial(r: np.ndarray, kappa: np.ndarray, is_complex: bool) -> tuple[np.ndarray, np.ndarray]:
    """The radius's density over exp(−offset²/2), and 1 − E[cos(angle between u and μ)]."""
    if not is_complex:
        mirror = np.exp(-2 * np.minimum(kappa, 40))
        both = 1 + mirror
        return both * (2 * np.pi) ** -0.5, 2 * mirror / both
    # For large κ the asymptotic series is faster, and keeps the digits that 1 − I₁/I₀ loses.
    inverse = 1 / np.maximum(kappa, 50)
    bessel = np.sqrt(inverse / (2 * np.pi)) * (1 + inverse * (1 / 8 + inverse * 9 / 128))
    spread = inverse * (1 / 2 + inverse * (1 + inverse) / 8)
    small = kappa < 50
    bessel[small] = i0e(kappa[small])
    spread[small] = 1 - i1e(kappa[small]) / bessel[small]
    return r * bessel, spread
