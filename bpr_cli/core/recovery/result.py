"""What a recovery gives back."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

# A learnt rate below this is a stray reading or two, and no finding.
LEAST_SHOWN_RATE = 3e-3
VERDICTS = {True: "trusted", False: "NOT trusted", None: "unverified"}


@dataclass(frozen=True, kw_only=True, repr=False)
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
    """The share of the readings that x reproduces."""
    predicted_srer_db: float | None = None
    """The solver's own forecast. Withheld when other signals explain the bits as well."""
    noise_std: float | None = None
    detector: str = "comparator"
    learnt: dict[str, float] = field(default_factory=dict)
    """The detector's options that were not given, as the solver found them: flip or dark."""
    holdout_accuracy: float | None = None
    """The share of held-out bits that a fit to the others predicts."""
    holdout_baseline: float | None = None
    """The share that guessing gets."""
    start_agreement_db: float | None = None
    """How closely independent fits that explain the bits as well agree with x."""
    dead_readings: int = 0
    set_aside: int = 0
    """Readings that were found to be stuck, and left out. The notices say which."""
    scale_known: bool = True
    """False without a threshold or a gain: x is then a direction, of unit norm."""
    trusted: bool | None = None
    """False if there are warnings, True if every check passed, None if some could not decide."""
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    unlit: np.ndarray | None = None
    """True for the entries of x that no mask or probe lights, if there are any."""
    frames: Any = None
    """What the instrument found of itself and of each frame. Its layout is private."""
    tiles: Any = None
    """For a wide field, how each tile fared. Its layout is private."""

    def as_direction(self) -> "Result":
        norm = float(np.linalg.norm(self.x)) or 1.0
        noise_std = self.noise_std and self.noise_std / norm**2
        return replace(self, x=self.x / norm, noise_std=noise_std, scale_known=False)

    def __repr__(self) -> str:
        field = "complex" if np.iscomplexobj(self.x) else "real"
        facts = {
            "predicted SRER {:.1f} dB": self.predicted_srer_db,
            "consistency {:.1%}": self.consistency,
            "held-out readings predicted {:.1%}": self.holdout_accuracy,
        }
        for name, rate in self.learnt.items():
            facts[name + " rate {:.2g}"] = rate if rate >= LEAST_SHOWN_RATE else None
        lines = [
            f"Result: {self.x.size} {field} values from {self.solver}, {VERDICTS[self.trusted]}",
            f"{self.status.replace('_', ' ')} after {self.iterations} iterations",
            ", ".join(text.format(value) for text, value in facts.items() if value is not None),
            "" if self.scale_known else "the scale is unknown, so x has unit norm",
            *(f"Warning: {warning}" for warning in self.warnings),
            *self.notices,
        ]
        return "\n  ".join(filter(None, lines))


def combined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Of the fields of several columns or tiles: mean measures, total counts, the worst verdict."""

    def each(key: str) -> list[Any]:
        return [part[key] for part in parts]

    def means(records: list[dict[str, Any]]) -> dict[str, float]:
        measures = defaultdict(list)
        for record in records:
            for key, value in record.items():
                if isinstance(value, float | np.floating):
                    measures[key].append(float(value))
        return {key: float(np.mean(values)) for key, values in measures.items()}

    return means(parts) | {
        **{key: sum(each(key)) for key in ("seconds", "dead_readings", "set_aside")},
        "learnt": means(each("learnt")),
        "status": next((s for s in each("status") if s != "converged"), "converged"),
        "iterations": max(each("iterations")),
        "trusted": min(each("trusted"), key=[False, None, True].index),
    }
