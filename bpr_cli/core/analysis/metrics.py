"""Measures of an estimate, taken from outside the solver."""

import numpy as np

from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import decibels, energy

PEAK = 255.0
SSIM_WINDOW = 11


def srer_scaled_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    """SRER after the best rescaling of the estimate."""
    size = energy(estimate)
    scaled = estimate * (np.vdot(estimate, truth) / size) if size else estimate
    return decibels(energy(truth), energy(scaled - truth))


def consistency(estimate: np.ndarray, problem: Problem) -> float:
    """The share of the readings that the estimate reproduces."""
    return problem.share_reproduced(problem.intensities(estimate))


def psnr_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    return decibels(PEAK**2 * truth.size, energy(estimate - truth))


def ssim(estimate: np.ndarray, truth: np.ndarray) -> float | None:
    """SSIM with the settings of Wang et al. (2004); None if the window does not fit."""
    from skimage.metrics import structural_similarity

    if min(truth.shape) < SSIM_WINDOW:
        return None
    window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    return float(structural_similarity(truth, estimate, data_range=PEAK, **window))
