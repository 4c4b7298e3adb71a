"""One solver's fits to parts of one problem's readings, none of them made twice."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from bpr_cli.core.checks.verdict import Attempt
from bpr_cli.core.inference.solver import Iterate, Outcome, Solver, run_solver
from bpr_cli.core.operators.base import ColumnSubset, unlit_entries
from bpr_cli.core.problem import Problem


class Fits:
    """Dead readings are NaN in `whole`. Masks are of all its readings."""

    def __init__(self, whole: Problem, solver: Solver, seed: int) -> None:
        self.whole, self._solver, self._seed = whole, solver, seed
        self.unlit, self._sought = unlit_entries(whole.operator), whole
        self._live = ~np.isnan(whole.readings)
        self._outcomes: dict[bytes, Outcome] = {}
        self._lit: ColumnSubset | None = None
        # Entries that are never lit are no unknowns, unless a prior ties them to the others.
        if self.unlit is not None and not solver.has_prior:
            self._lit = lit = ColumnSubset(whole.operator, ~self.unlit)
            self._sought = replace(whole, operator=lit, signal_shape=lit.signal_shape)

    def outcome(self, keep: np.ndarray) -> Outcome:
        if (key := np.packbits(keep).tobytes()) not in self._outcomes:
            rng = np.random.default_rng(self._seed)
            self._outcomes[key] = run_solver(self._solver, self._subset(keep), rng)
        return self._outcomes[key]

    def signal(self, x: np.ndarray) -> np.ndarray:
        """An outcome's estimate, with all its entries."""
        return self._lit.embedded(x) if self._lit else x

    def first(self) -> Iterate:
        """The fit to all the live readings."""
        outcome = self.outcome(self._live)
        return replace(outcome.last, x=self.signal(outcome.x))

    def wrong_sides(self, keep: np.ndarray) -> np.ndarray:
        """The live readings that the fit to some puts on the wrong side of the median one."""
        seen, split = self._sought.intensities(self.outcome(keep).x), self._subset(keep).split
        return self._sought.wrong_sides(seen, split) & self._live

    def attempt(self, keep: np.ndarray, held: np.ndarray | None, stuck: np.ndarray) -> Attempt:
        def refit(fewer: np.ndarray) -> np.ndarray:
            kept = keep.copy()
            kept[keep] = fewer
            return self.outcome(kept).x

        whole = self.whole
        if stuck.any():
            whole = replace(whole, bits=np.where(stuck, np.nan, whole.readings))
        fitted = self._subset(keep), whole, self._solver, self.outcome(keep)
        return Attempt(*fitted, held, refit, stuck, self._seed)

    def _subset(self, keep: np.ndarray) -> Problem:
        """Problems that share an operator and lack the same rows share the work on those too."""
        if keep.all():
            return self._sought
        operator = self._sought.operator
        rows = operator.shared(
            "rows", lambda: lru_cache(4)(lambda mask: operator.rows(np.frombuffer(mask, bool)))
        )
        return self._sought.rows(keep, rows(keep.tobytes()))
