"""Thresholds that follow the signal: each level is set from the bits so far."""

from math import ceil, sqrt
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from bpr_cli.core.detectors.bits import as_bits
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.errors import InputError
from bpr_cli.core.inference.propagation import Belief, most_predictive
from bpr_cli.core.operators.base import Dense
from bpr_cli.core.operators.layout import Layout, layout_of, needs_dense
from bpr_cli.core.options import Auto, Count, NonNegative, Options, Positive, as_number
from bpr_cli.core.problem import Problem
from bpr_cli.core.recovery.arguments import as_field, as_operator
from bpr_cli.core.solvers.bayes import Bayes
from bpr_cli.core.vectors import SignalField, intensity

BITS_PER_UNKNOWN = 6
# A level is judged on at least this many bits, and kept if the rarer bit has this share.
LEAST_SAMPLE, LEAST_SHARE = 12, 0.15
# The posterior is also solved afresh each time the bits have grown by this factor.
RESTART_GROWTH = 1.3
# That is spared if the posterior's spread has meanwhile fallen by this factor.
SURE_GAIN = 1.4
ROUND_ITERATIONS = 12
# A bit this many standard deviations on the right side of its level sits a round out, as long as
# this many per unknown remain.
CERTAIN_MARGIN, LEAST_KEPT = 4.5, 4


class AdaptiveOptions(Options):
    """A first batch at one level, then rounds at the intensities that the bits so far predict."""

    name = "adaptive"

    first_batch: Count | Auto = "auto"
    """Measurements taken at the first level. auto is 6 per real unknown; with few measurements,
    half of them, but 4 per unknown at least."""
    round_size: Count | Auto = "auto"
    """Measurements between updates of the levels. auto is n/2, or more if that would take over 64
    rounds (as few as 12 on large problems)."""
    converter_bits: Annotated[int, Field(ge=1, le=52)] | Literal["none"] = "none"
    """Resolution of the converter that sets every level, in equal steps of intensity from 0 to
    full_scale. Level 0 is never used. none is exact."""
    full_scale: Positive | Auto = "auto"
    """The converter's highest level. auto is 15 times the first level (1, 3 or 7 times with 1, 2
    or 3 bits), and no limit without a converter."""
    noise_std: NonNegative | Auto = "auto"
    """The noise that the choice of levels assumes, in units of intensity. auto estimates it."""

    def sizes(self, layout: Layout) -> tuple[int, int]:
        """The measurements in the first batch, and in each later round."""
        m, n, unknowns = layout.m, layout.n, layout.unknowns
        enough = min(BITS_PER_UNKNOWN * unknowns, max(m // 2, 4 * unknowns))
        first = min(enough if self.first_batch == "auto" else self.first_batch, m)
        rounds = min(max(2**33 // (m * n * n), 12), 64)
        affordable = max(n // 2, ceil((m - first) / rounds), 1)
        return first, affordable if self.round_size == "auto" else self.round_size

    def convert(self, levels: np.ndarray, first_level: float) -> np.ndarray:
        """The nearest levels that the converter can set."""
        if self.converter_bits == "none":
            return levels if self.full_scale == "auto" else np.minimum(levels, self.full_scale)
        steps = 2**self.converter_bits - 1
        top = first_level * min(steps, 15) if self.full_scale == "auto" else self.full_scale
        return np.maximum(np.rint(np.minimum(levels, top) / top * steps), 1) / steps * top


class AdaptiveThresholds:
    """Drives a comparator whose level can be set per measurement.

        policy = AdaptiveThresholds(A, first_level)
        while not policy.done:
            rows, levels = policy.ask()
            policy.tell(measure(rows, levels))
        result = solve(A, policy.bits, policy.thresholds)

    Rows are taken in order. After the first batch, a level that gave nearly equal bits is moved
    geometrically until it splits them. From then on each row's level is about the median of its
    intensity under the `bayes` posterior, so that every bit is worth a whole bit. The levels are a
    function of A and the bits so far. The options are those of `AdaptiveOptions`.
    """

    def __init__(
        self,
        A: Any,
        first_level: float,
        *,
        first_batch: int | str = "auto",
        round_size: int | str = "auto",
        converter_bits: int | str | None = None,
        full_scale: float | str = "auto",
        noise_std: float | str = "auto",
        field: str | None = None,
    ) -> None:
        self._options = AdaptiveOptions.parse(
            {
                "first_batch": first_batch,
                "round_size": round_size,
                "converter_bits": converter_bits,
                "full_scale": full_scale,
                "noise_std": noise_std,
            }
        )
        level = as_number(first_level[()] if isinstance(first_level, np.ndarray) else first_level)
        if level is None or not 0 < level < 1e300:
            raise InputError(
                f"first_level is {first_level}. Give one positive number: a guess of the median "
                "of |A x|²."
            )
        operator = as_operator(A)
        signal_field = as_field(field, operator)
        layout = layout_of(operator, signal_field)
        if reason := needs_dense(layout):
            raise InputError(f"Levels cannot be adapted: {reason}. Use fixed or dithered levels.")

        self._first_level = float(level)
        self._first_batch, self._round_size = self._options.sizes(layout)
        needed = min(self._first_batch, BITS_PER_UNKNOWN * layout.unknowns) // 2
        self._search = _LevelSearch(self._first_level, needed)
        self._tracker = _Tracker(operator.matrix(), signal_field, self._options.noise_std)
        self._bits, self._levels = np.full(layout.m, np.nan), np.zeros(layout.m)
        self._told = self._asked = 0

    @property
    def done(self) -> bool:
        """Whether every row of A has its bit."""
        return self._told == self._bits.size

    @property
    def bits(self) -> np.ndarray:
        """The bits so far, in the order of A's rows: +1, -1, or NaN for a dead reading."""
        return self._bits[: self._told].copy()

    @property
    def thresholds(self) -> np.ndarray:
        """The level of each of those bits."""
        return self._levels[: self._told].copy()

    def ask(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of A to measure next, and the level for each. The same until `tell`."""
        if self.done:
            raise InputError("Every row of A has been measured. Check `done` before `ask`.")
        start = self._told
        if self._asked == start:
            stop = min(start + self._round_size if start else self._first_batch, self._bits.size)
            levels = np.full(stop - start, self._search.level)
            if self._search.done:
                predicted = self._tracker.medians(self.bits, self.thresholds, stop)
                levels = np.where(np.isfinite(predicted) & (predicted > 0), predicted, levels)
            self._levels[start:stop] = self._options.convert(levels, self._first_level)
            self._asked = stop
        return np.arange(start, self._asked), self._levels[start : self._asked].copy()

    def tell(self, bits: Any) -> None:
        """Hand back a bit for each row of the last `ask`: ±1, 0/1 or booleans, NaN if dead."""
        count = self._asked - self._told
        if not count:
            raise InputError("No levels are waiting for their bits. Call `ask` before `tell`.")
        values = as_bits(bits)
        if values.size != count or max(values.shape, default=1) != count:
            raise InputError(
                f"The bits have the shape {values.shape}, but `ask` gave {count} rows. Call `tell` "
                "again with one bit for each, and NaN for a dead reading."
            )
        self._bits[self._told : self._asked] = values.ravel()
        self._told = self._asked
        if not self._search.done:
            self._search.observe(values)


class _LevelSearch:
    """Finds one level that gives both bits: growing leaps, then bisection of its logarithm."""

    def __init__(self, level: float, needed: int) -> None:
        self.level = level
        self.done = False
        self._needed = max(needed, LEAST_SAMPLE)
        self._low, self._high, self._leap = 0.0, np.inf, 4.0
        self._above = self._count = 0

    def observe(self, bits: np.ndarray) -> None:
        self._above += int(np.count_nonzero(bits > 0))
        self._count += int(np.count_nonzero(~np.isnan(bits)))
        if self._count < LEAST_SAMPLE:
            return
        share = self._above / self._count
        if min(share, 1 - share) >= LEAST_SHARE or self._high < 1.001 * self._low:
            self.done = self._count >= self._needed
            return
        if share > 0.5:
            self._low, leap = self.level, min(self.level * self._leap, 1e300)
        else:
            self._high, leap = self.level, max(self.level / self._leap, 1e-300)
        bracketed = self._low > 0 and self._high < np.inf
        self.level = sqrt(self._low) * sqrt(self._high) if bracketed else leap
        self._leap = min(self._leap**2, 1e20)
        self._above = self._count = 0


class _Tracker:
    """The posterior given the first rows of A, carried from each round to the next."""

    def __init__(self, A: np.ndarray, field: SignalField, noise_std: float | Auto) -> None:
        self._A = A
        self._norms = np.linalg.norm(A, axis=1)
        self._field = field
        self._solver = Bayes(noise_std=noise_std)
        self._x: np.ndarray | None = None
        self._u = np.zeros(len(A), complex if field == "complex" else A.dtype)
        self._spread = np.zeros(len(A))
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
