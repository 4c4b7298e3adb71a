"""One solver's fits to parts of one problem's readings, none of them made twice."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from bpr_cli.core.inference.solver import Outcome, Solver, run_solver
from bpr_cli.core.operators.base import ColumnSubset, unlit_entries
from bpr_cli.core.problem import Problem


@dataclass(frozen=True, eq=False)
class Attempt:
    whole: Problem
    """With NaN for the readings that are left out, as dead or as stuck."""
    solver: Solver
    seed: int
    stuck: np.ndarray
    """Which of all the readings were set aside."""
    held: np.ndarray | None = None
    """The rows of `problem` to hold out. None if the checks that fit again are not wanted."""
    _outcomes: dict[bytes, Outcome] = field(default_factory=dict)

    @cached_property
    def problem(self) -> Problem:
        """Of the readings that are fitted, and of the entries that are sought."""
        return self._subset(self.whole.live)

    @cached_property
    def outcome(self) -> Outcome:
        return self._fit(self.whole.live)

    @property
    def signal(self) -> np.ndarray:
        """The outcome's estimate, with all its entries."""
        return self._lit.embedded(self.outcome.x) if self._lit else self.outcome.x

    def refit(self, keep: np.ndarray) -> np.ndarray:
        """The estimate from the rows of `problem` that a mask keeps."""
        return self._fit(self.among_all(keep)).x

    def among_all(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the rows of `problem`, as one of all the readings."""
        mask = self.whole.live.copy()
        mask[self.whole.live] = rows
        return mask

    def wrong_sides(self, keep: np.ndarray) -> np.ndarray:
        """The live readings that the fit to some of all puts on the wrong side of their median."""
        seen, split = self._sought.intensities(self._fit(keep).x), self._subset(keep).split
        return self._sought.wrong_sides(seen, split) & self.whole.live

    @cached_property
    def _lit(self) -> ColumnSubset | None:
        """Entries that are never lit are no unknowns, unless a prior ties them to the others."""
        operator = self.whole.operator
        if (unlit := unlit_entries(operator)) is None or self.solver.has_prior:
            return None
        return operator.shared("lit", lambda: ColumnSubset(operator, ~unlit))

    @property
    def _sought(self) -> Problem:
        whole, lit = self.whole, self._lit
        return replace(whole, operator=lit, signal_shape=lit.signal_shape) if lit else whole

    def _fit(self, keep: np.ndarray) -> Outcome:
        if (key := np.packbits(keep).tobytes()) not in self._outcomes:
            rng = np.random.default_rng(self.seed)
            self._outcomes[key] = run_solver(self.solver, self._subset(keep), rng)
        return self._outcomes[key]

    def _subset(self, keep: np.ndarray) -> Problem:
        """Problems that share an operator and lack the same rows share the work on those too."""
        if keep.all():
            return self._sought
        operator = self._sought.operator
        rows = operator.shared(
            "rows", lambda: lru_cache(4)(lambda mask: operator.rows(np.frombuffer(mask, bool)))
        )
        return self._sought.rows(keep, rows(keep.tobytes()))
