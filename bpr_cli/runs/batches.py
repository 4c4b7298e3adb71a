"""Quick tasks travel in batches, so that the round trip to a worker costs little."""

import json
import time
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from math import inf

from scipy import fft

from bpr_cli.runs.task import Arrays, Failure, Task, run_task

LARGEST_BATCH = 512
Outcomes = list[tuple[bytes | Failure, float]]
"""Of the first tasks of a batch: the record or the failure, and the seconds that it took."""


class Backlog:
    """Cuts the tasks, in their order, into batches that should take at most `seconds`."""

    def __init__(self, tasks: Sequence[Task], seconds: float) -> None:
        self.tasks = deque(tasks)
        self._seconds = seconds
        self._last_seconds: dict[str, float] = {}

    def take(self, threads: int) -> list[Task]:
        """A solver not yet timed goes singly. The last batches shrink, so threads end together."""
        most = min(LARGEST_BATCH, len(self.tasks) // (2 * max(threads, 1)))
        batch = [self.tasks.popleft()]
        seconds = self._forecast(batch[0])
        while len(batch) < most and (seconds := seconds + self._forecast()) <= self._seconds:
            batch.append(self.tasks.popleft())
        return batch

    def settle(self, batch: list[Task], outcomes: Outcomes) -> None:
        """The tasks that the worker did not reach go back to the front."""
        for task, (_, seconds) in zip(batch, outcomes, strict=False):
            self._last_seconds[_solver_of(task.settings)] = seconds
        self.tasks.extendleft(reversed(batch[len(outcomes) :]))

    def _forecast(self, task: Task | None = None) -> float:
        return self._last_seconds.get(_solver_of((task or self.tasks[0]).settings), inf)


@lru_cache(1024)
def _solver_of(settings: str) -> str:
    return repr(json.loads(settings)["solver"])


def run_batch(inputs: Arrays, batch: list[Task], seconds: float, cores: int = 1) -> Outcomes:
    """On a worker. It stops early if the tasks prove slow, so that no record waits for long.

    A large problem may spread its FFTs over several `cores`, which changes no number.
    """
    outcomes: Outcomes = []
    deadline = time.monotonic() + 2 * seconds
    for task in batch:
        started = time.monotonic()
        try:
            with fft.set_workers(cores):
                outcome = run_task(task, inputs)
        except SystemExit as error:  # Dask would shut the worker down for good
            outcome = Failure(f"the solver exited with status {error.code}")
        outcomes.append((outcome, time.monotonic() - started))
        if time.monotonic() > deadline:
            break
    return outcomes
