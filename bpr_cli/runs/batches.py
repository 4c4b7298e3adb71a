"""What a task is. Quick ones travel in batches, so that the round trip to a worker costs little."""

import time
import traceback
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Protocol

from scipy import fft

from bpr_cli.core.numerics.threads import one_blas_thread

LARGEST_BATCH = 512
Inputs = Mapping[str, Any]


@dataclass(frozen=True)
class Failure:
    message: str
    details: str = ""


Outcomes = list[tuple[bytes | Failure, float]]
"""Of the first tasks of a batch: the record or the failure, and the seconds that it took."""


class Task(Protocol):
    """A small picklable object, such as a frozen dataclass with these fields."""

    @property
    def name(self) -> str:
        """Of its record in the store."""

    @property
    def title(self) -> str:
        """How messages refer to it."""

    @property
    def kind(self) -> str:
        """Tasks of one kind take about as long. Its first word groups them on Dask's dashboard."""

    @property
    def inputs(self) -> Iterable[str | None]:
        """The keys of the shared inputs that it needs."""

    def run(self, inputs: Inputs) -> bytes | Failure:
        """Its record. It runs with one BLAS thread, and what it raises becomes its failure."""


@dataclass(frozen=True)
class Workload:
    """What must be known of the tasks to open an engine for them."""

    count: int
    solvers: Collection[str]
    """A Dask worker must have the client's `fingerprint` for each."""
    inputs: Inputs
    """Any picklable objects. A worker gets each once, and all its tasks share it."""
    task_bytes: int = 1
    """The most memory that a task needs, which limits the default number of local workers."""
    is_large: bool = False
    """Whether a task gains from spare cores for its FFTs."""


class Backlog:
    """Cuts the tasks, in their order, into batches that should take at most `seconds`."""

    def __init__(self, tasks: Sequence[Task], seconds: float) -> None:
        self.tasks = deque(tasks)
        self._seconds = seconds
        self._last_seconds: dict[str, float] = {}

    def take(self, threads: int) -> list[Task]:
        """A kind not yet timed goes singly. The last batches shrink, so threads end together."""
        most = min(LARGEST_BATCH, len(self.tasks) // (2 * max(threads, 1)))
        batch = [self.tasks.popleft()]
        seconds = self._forecast(batch[0])
        while len(batch) < most and (seconds := seconds + self._forecast()) <= self._seconds:
            batch.append(self.tasks.popleft())
        return batch

    def settle(self, batch: list[Task], outcomes: Outcomes) -> None:
        """The tasks that the worker did not reach go back to the front."""
        for task, (_, seconds) in zip(batch, outcomes, strict=False):
            self._last_seconds[task.kind] = seconds
        self.tasks.extendleft(reversed(batch[len(outcomes) :]))

    def _forecast(self, task: Task | None = None) -> float:
        return self._last_seconds.get((task or self.tasks[0]).kind, inf)


def run_batch(inputs: Inputs, batch: list[Task], seconds: float, cores: int = 1) -> Outcomes:
    """On a worker. It stops early if the tasks prove slow, so that no record waits for long.

    A large problem may spread its FFTs over several `cores`, which changes no number.
    """
    outcomes: Outcomes = []
    deadline = time.monotonic() + 2 * seconds
    for task in batch:
        started = time.monotonic()
        try:
            with fft.set_workers(cores), one_blas_thread():
                outcome = task.run(inputs)
        except Exception as error:
            outcome = Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
        except SystemExit as error:  # Dask would shut the worker down for good
            outcome = Failure(f"the solver exited with status {error.code}")
        outcomes.append((outcome, time.monotonic() - started))
        if time.monotonic() > deadline:
            break
    return outcomes
