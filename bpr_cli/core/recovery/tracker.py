"""The posterior that adaptive thresholds carry from each round to the next."""

import numpy as np

from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.inference.propagation import Belief, most_predictive
from bpr_cli.core.operators.base import Dense
from bpr_cli.core.options import Auto
from bpr_cli.core.problem import Problem
from bpr_cli.core.solvers.bayes import Bayes
from bpr_cli.core.vectors import SignalField, intensity

# The posterior is also solved afresh each time the bits have grown by this factor.
RESTART_GROWTH = 1.3
# That is spared if the posterior's spread has meanwhile fallen by this factor.
SURE_GAIN = 1.4
ROUND_ITERATIONS = 12
# A bit this many standard deviations on the right side of its level sits a round out, as long as
# this many per unknown remain.
CERTAIN_MARGIN, LEAST_KEPT = 4.5, 4


class Tracker:
    """The posterior given the first rows of A."""

    def __init__(self, A: np.ndarray, field: SignalField, noise_std: float | Auto) -> None:
        self._A = A
        self._norms = np.linalg.norm(A, axis=1)
        self._field = field
        self._solver = Bayes(noise_std=noise_std)
        self._x: np.ndarray | None = None
        self._u, self._spread = (
            np.zeros(len(A), complex if field == "complex" else A.dtype),
            np.zeros(len(A)),
        )
        self._noise_std = 0.0
        # The spread of an amplitude whose row has unit norm: now, and at the last restart.
        self._error = self._error_then = self._restart_at = 0.0

    def medians(self, bits: np.ndarray, levels: np.ndarray, stop: int) -> np.ndarray:
        """The predicted intensities of the rows from the last bit to `stop`; NaN if unknown."""
        new = slice(bits.size, stop)
        old = (~np.isnan(bits) & (self._norms[: bits.size] > 0)).nonzero()[0]
        with np.errstate(all="ignore"):
            old, belief = self._update(old, bits, levels) if old.size else (old, None)
            if belief is None:
                self._x = None
                return np.full(stop - bits.size, np.nan)
            self._x, self._noise_std = belief.x, belief.noise
            self._error = float(np.median(belief.spread / self._norms[old]))
            self._error_then = self._error_then or self._error
            self._u[:stop], self._spread = self._A[:stop] @ belief.x, self._error * self._norms
            self._u[old], self._spread[old] = belief.u, belief.spread
        is_complex = np.iscomplexobj(self._u)
        # Near u = 0 the median intensity is that of the error alone.
        floor = IntensityModel(is_complex, 1 + is_complex).quantile(0.5) * self._spread[new] ** 2
        return np.maximum(intensity(self._u[new]), floor)

    def _update(
        self, rows: np.ndarray, bits: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, Belief | None]:
        """The rows that were used, and the new belief about them."""
        is_fresh, is_due = self._x is None, rows.size >= self._restart_at
        if is_due:
            # A wrong optimum would be kept for good, but it cannot go on gaining precision.
            is_fresh |= not self._error < self._error_then / SURE_GAIN
            self._restart_at, self._error_then = RESTART_GROWTH * rows.size, 0.0
        seed = rows.size
        if not is_fresh:
            rows = self._in_doubt(rows, bits[rows], levels[rows])
        A = Dense(self._A[rows])
        problem = Problem(A, bits[rows], levels[rows], self._field, self._A.shape[1:])
        runs = []
        if self._x is not None:
            belief = Belief(self._x, self._u[rows], self._spread[rows], self._noise_std)
            runs.append(self._solver.run_from(belief, self._solver.likelihood(problem)))
        if is_fresh:
            runs += self._solver.fresh_runs(problem, np.random.default_rng(seed))
        best = most_predictive(runs, ROUND_ITERATIONS * len(runs))
        return rows, best.belief() if best else None

    def _in_doubt(self, rows: np.ndarray, bits: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The rows whose bits still bear on the estimate. Most early ones are certain by now."""
        spread = self._error * self._norms[rows]
        width = np.hypot(spread * (2 * np.sqrt(levels) + spread), self._noise_std)
        margins = bits * (intensity(self._u[rows]) - levels) / width
        least = min(LEAST_KEPT * self._A.shape[1] * (1 + (self._field == "complex")), rows.size)
        return rows[margins <= max(CERTAIN_MARGIN, np.partition(margins, least - 1)[least - 1])]
