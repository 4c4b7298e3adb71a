"""Means over the draws, and how far they can be trusted."""

import warnings

import numpy as np
from scipy.special import stdtrit


def statistics(values: np.ndarray, done: np.ndarray) -> dict[str, np.ndarray]:
    """Over the last two axes, trial and repeat, where `done`. With too few values, NaN.

    `ci95` is half the width of Student's 95% interval. Its unit is the trial, whose repeats share
    a signal and a matrix. One NaN spoils a mean, since a mean of the others would be biased.
    """
    draws, has_trial = (-2, -1), done.any(-1)
    trials = has_trial.sum(-1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # Counted from one of the values, equal ones have a spread of exactly zero.
        top = values.max(draws, where=done, initial=-np.inf)
        values = values - top[..., None, None]
        by_trial = values.mean(-1, where=done)
        trial_std = by_trial.std(-1, ddof=1, where=has_trial)
        return {
            "mean": top + values.mean(draws, where=done),
            "std": values.std(draws, ddof=1, where=done),
            "trial_mean": top + by_trial.mean(-1, where=has_trial),
            "trial_std": trial_std,
            "ci95": stdtrit(trials - 1, 0.975) * trial_std / np.sqrt(trials),
        }
