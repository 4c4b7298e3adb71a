"""The scores of every iterate of a solver, taken off its clock."""

import numpy as np

from bpr_cli.core.inference.solver import Iterate
from bpr_cli.core.operators.base import Dense
from bpr_cli.core.simulation.scenario import Block
from bpr_cli.core.vectors import energy, fix_phase, intensity, phase

TRACED = ("srer_db", "consistency", "cost")
# Iterates are scored together, as many as have this many amplitudes, which stay in the cache.
BATCH_AMPLITUDES = 2**15


class Tracer:
    """Sums error, consistency and cost over the blocks. One that stops early keeps its values."""

    def __init__(self, is_image: bool) -> None:
        self._is_image = is_image
        self._total = np.zeros((1, 3))
        self._blocks = 0

    def start(self, block: Block, weights: np.ndarray) -> None:
        self._block, self._weights = block, weights
        self._waiting: list[np.ndarray] = []
        self._scores: list[np.ndarray] = []
        self._costs: list[float | None] = []

    def __call__(self, step: Iterate) -> None:
        self._waiting.append(step.x.copy())  # a solver may update x in place
        self._costs.append(step.cost)
        if len(self._waiting) * self._block.problem.readings.size >= BATCH_AMPLITUDES:
            self._score_waiting()

    def _score_waiting(self) -> None:
        problem, truth = self._block.problem, self._block.truth
        iterates, self._waiting = np.array(self._waiting), []
        if isinstance(problem.operator, Dense):
            amplitudes = iterates @ problem.operator.matrix().T
        else:
            amplitudes = np.array([problem.operator.forward(x) for x in iterates])
        hits = problem.detector.reproduces(problem.readings, intensity(amplitudes), problem.levels)
        if problem.layout.hides_conjugate:
            iterates = np.array([problem.layout.nearer_twin(x, truth) for x in iterates])
        if self._is_image:
            aligned = np.array([fix_phase(x) for x in iterates])
        else:
            overlaps = iterates.conj() @ truth
            aligned = iterates * np.where(overlaps, phase(overlaps), 1)[:, None]
        errors = intensity((aligned - truth) * self._weights).sum(axis=1)
        self._scores.append(np.array([errors, hits.sum(axis=1, dtype=np.int32) / hits.shape[1]]))

    def finish(self, x: np.ndarray) -> None:
        if not self._costs:
            self(Iterate(x, cost=0.0))
        if self._waiting:
            with np.errstate(all="ignore"):  # the last iterates of a solver that diverged
                self._score_waiting()
        rows = np.column_stack([*np.hstack(self._scores), np.array(self._costs, float)])
        length = max(len(self._total), len(rows))
        self._total = extend(self._total, length) + extend(rows, length)
        self._blocks += 1

    def result(self, truth: np.ndarray) -> np.ndarray:
        """A row per iteration, with the columns `TRACED`."""
        errors, consistency, cost = self._total.T
        with np.errstate(all="ignore"):  # held within ±320 dB, as in `decibels`
            srer = 10 * np.log10(np.where(errors, energy(truth) / errors, np.inf))
        return np.column_stack([srer.clip(-320, 320), consistency / self._blocks, cost])


def extend(trace: np.ndarray, length: int) -> np.ndarray:
    """The trace with its last row repeated up to `length` rows."""
    return trace[np.minimum(np.arange(length), len(trace) - 1)]
