"""What a solver is, and the one loop that runs them all."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from math import isfinite
from typing import ClassVar, Literal

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.options import Count, Options
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import decibels, energy, fix_phase

Status = Literal["converged", "iteration_limit", "non_finite"]
_NEEDS = {"bits": "bits from a threshold", "bounds": "the edges around each intensity"}


@dataclass(frozen=True)
class Iterate:
    """A solver's state after one iteration. Only `x` is required."""

    x: np.ndarray
    converged: bool = False
    cost: float | None = None
    squared_error: float | None = None
    """The solver's own estimate of ‖x − truth‖²."""
    noise_std: float | None = None
    line_search_seconds: float | None = None
    """Time spent in line searches so far."""
    learnt: Mapping[str, float] = field(default_factory=dict)
    """What the solver has found of the detector's options that were left open."""


class Solver(Options):
    """Frozen options plus a generator of iterates."""

    needs: ClassVar[str] = "bits"
    """What it asks of the detector: bits (±1 against thresholds), bounds (the edges around each
    reading), or likelihood, which every detector has."""

    iterations: Count = 300
    """The most iterations to run."""

    @abstractmethod
    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        """Yield iterates. The loop stops at the first converged one, the limit, or the end."""

    def refusal(self, layout: Layout) -> str | None:
        """Why this solver cannot take a problem of this layout; None if it can."""
        return None

    def detector_refusal(self, detector: Detector) -> str | None:
        """Why this solver cannot take the readings of this detector; None if it can."""
        if self.needs not in detector.offers:
            return f"it needs {_NEEDS[self.needs]}, which a {detector.name} detector does not give"
        return None

    @property
    def has_prior(self) -> bool:
        """Whether it assumes enough of the signal to make up for readings that are too few."""
        return getattr(self, "prior", "none") not in ("none", "gaussian")

    def load_code(self) -> None:
        """Import what is slow to import. It is called before the solver's clock starts."""

    def delegate(self, layout: Layout) -> "Solver":
        """The solver that does the work."""
        return self


def settled(x: np.ndarray, previous: np.ndarray, tolerance: float) -> bool:
    return energy(x - previous) < tolerance**2 * energy(x)


@dataclass(frozen=True)
class Outcome:
    """The end of a solver's run. `x` is always finite, and follows the phase convention."""

    x: np.ndarray
    solver: str
    status: Status
    iterations: int
    seconds: float
    last: Iterate = field(repr=False)

    @property
    def predicted_srer_db(self) -> float | None:
        return predicted_srer_db(energy(self.x), self.last.squared_error)


def predicted_srer_db(estimate_energy: float, squared_error: float | None) -> float | None:
    """A posterior mean is orthogonal to its error, so the truth's energy is the sum of the two."""
    return decibels(estimate_energy + squared_error, squared_error) if squared_error else None


def run_solver(
    solver: Solver,
    problem: Problem,
    rng: np.random.Generator,
    observe: Callable[[Iterate], None] | None = None,
) -> Outcome:
    """Run to convergence, the iteration limit or a non-finite iterate. `observe` is untimed."""
    solver = solver.delegate(problem.layout)
    solver.load_code()
    last = Iterate(np.zeros(problem.operator.shape[1], problem.dtype))
    status: Status = "iteration_limit"
    count, started = 0, time.perf_counter()
    # Overflow shows in the status, where a warning per array operation would only be noise.
    with np.errstate(all="ignore"):
        for step in islice(solver.iterate(problem, rng), solver.iterations):
            if np.shape(step.x) != last.x.shape:
                raise ValueError(
                    f"{solver.name} gave x of shape {step.x.shape}, not {last.x.shape}"
                )
            if not isfinite(energy(step.x) + (step.squared_error or 0)):
                status = "non_finite"
                break
            last, count = step, count + 1
            if observe:
                paused = time.perf_counter()
                observe(step)
                started += time.perf_counter() - paused
            if step.converged:
                status = "converged"
                break
    seconds = time.perf_counter() - started
    # A solver that updates x in place may have spoilt the last good iterate too.
    x = last.x if np.isfinite(last.x).all() else np.zeros_like(last.x)
    return Outcome(fix_phase(x), solver.name, status, count, seconds, last)
