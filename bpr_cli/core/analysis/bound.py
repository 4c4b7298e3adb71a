"""The Cramér-Rao bound (Appendix A of Mukherjee and Seelamantula)."""

import numpy as np

from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import intensity

MAX_UNKNOWNS = 2048
# Below this ratio of eigenvalues, rounding would decide the trace of the inverse.
SINGULAR = 1e-12


def fisher_information(problem: Problem, x: np.ndarray, noise_std: float) -> np.ndarray:
    """I = Σ Jᵢgᵢgᵢᵀ, with Jᵢ a reading's information on |uᵢ|², gᵢ = ∇|uᵢ|² and u = Ax.

    For a comparator, Jᵢ = φ(zᵢ)² / (σ² Φ(zᵢ) Φ(−zᵢ)) with zᵢ = (|uᵢ|² − τᵢ)/σ.
    A complex signal has the coordinates (Re x, Im x).
    """
    A = problem.operator.matrix()
    u = A @ x
    # In units of the largest intensity, where its inverse square is sure to be a number.
    unit, detector = intensity(u).max() or 1.0, problem.detector
    noise = noise_std / unit if detector.takes_noise else detector.given_noise or 0.0
    information = detector.information(intensity(u) / unit, problem.levels / unit, noise)
    rows = (2 * np.sqrt(information) / unit * u.conj())[:, None] * A
    g = np.hstack([rows.real, -rows.imag]) if problem.field == "complex" else rows.real
    return g.T @ g


def least_error(problem: Problem, x: np.ndarray, noise_std: float) -> float | None:
    """trace(I⁻¹): the least mean squared error of an unbiased estimator.

    None where I is singular, as it is for edges without noise, and where it is too large to form.
    """
    layout = problem.layout
    is_step = problem.detector.takes_noise and noise_std == 0
    if is_step or not layout.fits_dense or layout.unknowns > MAX_UNKNOWNS:
        return None
    values = np.linalg.eigvalsh(fisher_information(problem, x, noise_std))
    if problem.field == "complex":
        values = values[1:]  # the global phase is an exact null direction
    if values[0] <= max(SINGULAR * values[-1], 1e-280):
        return None
    return float(np.sum(1 / values))
