"""The one loop of every run: submit tasks, keep their records, and find the task that kills.

Quick tasks travel in batches, so that the round trip to a worker costs little.
"""

import time
import traceback
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

LARGEST_BATCH = 512
REVIEW_SECONDS = 0.5


@dataclass(frozen=True)
class Failure:
    message: str
    details: str = ""


Inputs = Mapping[str, Any]
"""Any picklable objects. A worker gets each once, and all its tasks share it."""
Outcomes = list[tuple[bytes | Failure, float]]
"""Of the first tasks of a batch: the record or the failure, and the seconds that it took."""


@dataclass(frozen=True, slots=True)
class Task(ABC):
    """Plain data, so that any worker can take it."""

    name: str
    """Of its record."""
    title: str
    """How messages refer to it."""
    kind: str
    """Tasks of one kind take about as long. Its first word groups them on Dask's dashboard."""
    inputs: tuple[str | None, ...]
    """The keys of those that it needs."""

    @abstractmethod
    def run(self, inputs: Inputs) -> bytes | Failure:
        """Its record. It runs with one BLAS thread, and what it raises becomes its failure."""


class Engine(ABC):
    """What schedules the batches. The defaults suit workers that hold one batch at a time."""

    threads: int
    batch_seconds: float
    """Long enough to hide the round trip. An interruption can cost a worker this much work."""
    lone_attempts = 1
    """How often a worker must die with a task alone before that task fails."""

    @abstractmethod
    def submit(self, batch: list[Task], alone: bool) -> Future[Outcomes]:
        """It raises `ChildProcessError` if the batch was given up because of dead workers."""

    def has_room(self, running: int, alone: bool) -> bool:
        """Whether to submit one more batch. One that is `alone` shares no worker's fate."""
        return running < 2 * self.threads

    def review(self, unfinished: int) -> None:
        """Raise if waiting is of no use."""
        return None


def execute(
    engine: Engine,
    tasks: Sequence[Task],
    keep: Callable[[str, bytes | Failure], Path | None],
    on_finish: Callable[[str | None], None],
) -> int:
    """Returns how many failed. A stop signal still keeps what has arrived.

    `keep` stores a task's outcome, and gives the file with a failure's details if there is one.
    `on_finish` gets None for a success, else what to tell the user.
    """
    backlog, suspects, lone_deaths = deque(tasks), deque[Task](), Counter[str]()
    running: dict[Future[Outcomes], tuple[list[Task], bool]] = {}
    ended = SimpleQueue[Future[Outcomes]]()
    seconds_of_kind: dict[str, float] = {}
    has_failed: dict[str, bool] = {}

    def submit(batch: list[Task], alone: bool) -> None:
        future = engine.submit(batch, alone)
        running[future] = batch, alone
        future.add_done_callback(ended.put)

    def finish(task: Task, outcome: bytes | Failure) -> None:
        path = keep(task.name, outcome)
        details = f" (details in {path})" if path else ""
        failure = outcome if isinstance(outcome, Failure) else None
        on_finish(f"Failed: {task.title}: {failure.message}{details}" if failure else None)
        has_failed[task.name] = bool(failure)

    def collect(future: Future[Outcomes]) -> None:
        batch, alone = running[future]
        if isinstance(death := future.exception(), ChildProcessError):
            lone_deaths[batch[0].name] += alone
            if lone_deaths[batch[0].name] < engine.lone_attempts:
                suspects.extendleft(reversed(batch))  # any of them, or none, may be the cause
            else:
                finish(batch[0], Failure(str(death), str(death.__cause__ or "")))
        else:
            backlog.extendleft(reversed(batch[len(future.result()) :]))  # those not reached
            for task, (outcome, seconds) in zip(batch, future.result(), strict=False):
                seconds_of_kind[task.kind] = seconds
                if task.name not in has_failed:
                    finish(task, outcome)
        del running[future]

    try:
        while unfinished := len(tasks) - len(has_failed):
            engine.review(unfinished)
            while suspects and engine.has_room(len(running), alone=True):
                submit([suspects.popleft()], alone=True)
            while backlog and engine.has_room(len(running), alone=False):
                submit(take_batch(backlog, seconds_of_kind, engine), alone=False)
            with suppress(Empty):
                collect(ended.get(timeout=REVIEW_SECONDS))
    except (KeyboardInterrupt, ConnectionError):
        for future in [each for each in running if each.done() and not each.exception()]:
            collect(future)
        raise
    return sum(has_failed.values())


def take_batch(backlog: deque[Task], seconds: Mapping[str, float], engine: Engine) -> list[Task]:
    """A kind not yet timed goes singly. The last batches shrink, so that threads end together."""
    most = min(LARGEST_BATCH, len(backlog) // (2 * max(engine.threads, 1)))
    batch = [backlog.popleft()]
    spare = engine.batch_seconds - seconds.get(batch[0].kind, inf)
    while len(batch) < most and (spare := spare - seconds.get(backlog[0].kind, inf)) >= 0:
        batch.append(backlog.popleft())
    return batch


def run_batch(inputs: Inputs, batch: list[Task], seconds: float, cores: int = 1) -> Outcomes:
    """On a worker. It stops early if the tasks prove slow, so that no record waits for long.

    A large problem may spread its FFTs over several `cores`, which changes no number.
    """
    from scipy import fft  # not at the top, so that the first worker can start before SciPy loads

    from bpr_cli.core.numerics.threads import one_blas_thread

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
