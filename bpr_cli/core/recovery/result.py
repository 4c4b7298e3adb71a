"""What a recovery gives back."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Result:
    """An estimate, and what can be said of it without the truth. None marks what does not apply."""

    x: np.ndarray
    """A real signal sums to a non-negative number. A complex one's largest entry is positive."""
    solver: str
    """The solver that did the work."""
    status: str
    """converged, iteration_limit, non_finite or constant_bits."""
    iterations: int = 0
    seconds: float = 0.0
    consistency: float | None = None
    """The share of the bits that x reproduces."""
    predicted_srer_db: float | None = None
    """The solver's own forecast. Withheld when other signals explain the bits as well."""
    noise_std: float | None = None
    holdout_accuracy: float | None = None
    """The share of held-out bits that a fit to the others predicts."""
    holdout_baseline: float | None = None
    """The share that guessing gets."""
    start_agreement_db: float | None = None
    """How closely independent fits that explain the bits as well agree with x."""
    dead_readings: int = 0
    scale_known: bool = True
    """False without a threshold: x is then a direction, of unit norm."""
    trusted: bool | None = None
    """False if there are warnings, True if every check passed, None if some could not decide."""
    warnings: tuple[str, ...] = ()
