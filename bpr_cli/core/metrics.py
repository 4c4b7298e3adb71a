"""Measures of an estimate, taken from outside the solver."""

import numpy as np

from bpr_cli.core.operators import intensity
from bpr_cli.core.problem import Problem

PEAK = 255.0
SSIM_WINDOW = 11


def decibels(power: float, error: float) -> float:
    """10 log₁₀(power / error), held within ±320, where double precision ends, to stay finite."""
    if error <= power * 1e-32:
        return 320.0
    return -320.0 if power <= error * 1e-32 else float(10 * np.log10(power / error))


def energy(x: np.ndarray) -> float:
    return float(np.vdot(x, x).real)


def align(estimate: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The estimate with the global sign or phase that brings it nearest the reference."""
    overlap = np.vdot(estimate, reference)
    return estimate * (overlap / abs(overlap)) if overlap else estimate


def srer_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Signal-to-reconstruction-error ratio, up to a global sign or phase."""
    return decibels(energy(truth), energy(align(estimate, truth) - truth))


def srer_scaled_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    """SRER after the best rescaling of the estimate."""
    size = energy(estimate)
    scaled = estimate * (np.vdot(estimate, truth) / size) if size else estimate
    return decibels(energy(truth), energy(scaled - truth))


def consistency(estimate: np.ndarray, problem: Problem) -> float:
    """The share of the bits that the estimate reproduces."""
    above = intensity(problem.operator.forward(estimate)) > problem.thresholds
    return float(np.mean(above == (problem.bits > 0)))


def psnr_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    return decibels(PEAK**2 * truth.size, energy(estimate - truth))


def ssim(estimate: np.ndarray, truth: np.ndarray) -> float | None:
    """SSIM with the settings of Wang et al. (2004); None if the window does not fit."""
    from skimage.metrics import structural_similarity

    if min(truth.shape) < SSIM_WINDOW:
        return None
    return float(
        structural_similarity(
            truth,
            estimate,
            data_range=PEAK,
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
        )
    )


def fix_phase(x: np.ndarray) -> np.ndarray:
    """The convention for the sign or phase that bits cannot tell.

    A real signal sums to a non-negative number, which suits images. A complex signal's largest
    entry is real and positive, as is a real one's if its sum is zero.
    """
    pivot = x[np.argmax(np.abs(x))]
    if x.dtype.kind != "c" and abs(x.sum()) > 1e-12 * abs(pivot):
        pivot = x.sum()
    return x * (abs(pivot) / pivot) if pivot else x
