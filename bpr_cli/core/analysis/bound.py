"""The Cramér-Rao bound (Appendix A of Mukherjee and Seelamantula)."""

import numpy as np
from scipy.special import log_ndtr

from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import intensity

MAX_UNKNOWNS = 2048
# Below this ratio of eigenvalues, rounding would decide the trace of the inverse.
SINGULAR = 1e-12


def fisher_information(problem: Problem, x: np.ndarray, noise_std: float) -> np.ndarray:
    """I = Σ φ(zᵢ)² / (σ² Φ(zᵢ) Φ(−zᵢ)) · gᵢgᵢᵀ, zᵢ = (|uᵢ|² − τᵢ)/σ, gᵢ = ∇|uᵢ|², u = Ax.

    A complex signal has the coordinates (Re x, Im x).
    """
    A = problem.operator.matrix()
    u = A @ x
    z = np.clip((intensity(u) - problem.thresholds) / noise_std, -1e3, 1e3)
    weights = np.exp(-(z**2) - log_ndtr(z) - log_ndtr(-z)) / (2 * np.pi)
    rows = (2 * np.sqrt(weights) / noise_std * u.conj())[:, None] * A
    g = np.hstack([rows.real, -rows.imag]) if problem.field == "complex" else rows.real
    return g.T @ g


def least_error(problem: Problem, x: np.ndarray, noise_std: float) -> float | None:
    """trace(I⁻¹): the least mean squared error of an unbiased estimator.

    None without noise, where I is singular, and where it is too large to form.
    """
    layout = problem.layout
    if noise_std == 0 or not layout.fits_dense or layout.unknowns > MAX_UNKNOWNS:
        return None
    values = np.linalg.eigvalsh(fisher_information(problem, x, noise_std))
    if problem.field == "complex":
        values = values[1:]  # the global phase is an exact null direction
    if values[0] <= max(SINGULAR * values[-1], 1e-280):
        return None
    return float(np.sum(1 / values))
