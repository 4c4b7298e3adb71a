"""The one loop of every run: submit batches, write records, and find the task that kills."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Protocol

from bpr_cli.runs.batches import Backlog, Failure, Outcomes, Task, run_batch
from bpr_cli.runs.pool import Pool

REVIEW_SECONDS = 0.5


class Store(Protocol):
    """Where outcomes go as they arrive. Only the client writes to it."""

    def write_record(self, name: str, data: bytes) -> None: ...

    def write_failure(self, name: str, failure: Failure) -> Path | None:
        """The file that has the details, if there is one."""


class Engine(Protocol):
    """What schedules the batches. The defaults suit workers that hold one batch at a time."""

    threads: int
    batch_seconds: float
    """Long enough to hide the round trip. An interruption can cost a worker this much work."""
    lone_attempts: int = 1
    """How often a worker must die with a task alone before that task fails."""

    def submit(self, batch: list[Task], alone: bool) -> Future[Outcomes]:
        """It raises `ChildProcessError` if the batch was given up because of dead workers."""

    def has_room(self, running: int, alone: bool) -> bool:
        """Whether to submit one more batch. One that is `alone` shares no worker's fate."""
        return running < 2 * self.threads

    def review(self, unfinished: int) -> None:
        """Raise if waiting is of no use."""
        return None


class LocalEngine(Engine):
    batch_seconds = 0.1

    def __init__(self, pool: Pool, jobs: int, cores_each: int = 1) -> None:
        self._pool, self.threads, self.close = pool, jobs, pool.close
        self._run = partial(run_batch, seconds=self.batch_seconds, cores=cores_each)

    def submit(self, batch: list[Task], alone: bool) -> Future[Outcomes]:
        return self._pool.submit(self._run, batch)


def execute(
    store: Store,
    engine: Engine,
    tasks: Sequence[Task],
    on_finish: Callable[[str | None], None],
    meanwhile: Callable[[], None] = lambda: None,
) -> int:
    """Returns how many failed. `on_finish` gets None for a success, else what to tell the user.

    `meanwhile` is called before each wait for the workers.
    """
    backlog, suspects = Backlog(tasks, engine.batch_seconds), deque[Task]()
    running: dict[Future[Outcomes], tuple[list[Task], bool]] = {}
    ended = SimpleQueue[Future[Outcomes]]()
    has_failed: dict[str, bool] = {}
    lone_deaths = Counter[str]()

    def submit(batch: list[Task], alone: bool) -> None:
        future = engine.submit(batch, alone)
        running[future] = batch, alone
        future.add_done_callback(ended.put)

    def write(task: Task, outcome: bytes | Failure) -> None:
        if isinstance(outcome, Failure):
            path = store.write_failure(task.name, outcome)
            details = f" (details in {path})" if path else ""
            on_finish(f"Failed: {task.title}: {outcome.message}{details}")
        else:
            store.write_record(task.name, outcome)
            on_finish(None)
        has_failed[task.name] = isinstance(outcome, Failure)

    def collect(future: Future[Outcomes]) -> None:
        batch, alone = running[future]
        if not isinstance(death := future.exception(), ChildProcessError):
            backlog.settle(batch, future.result())
            for task, (outcome, _) in zip(batch, future.result(), strict=False):
                if task.name not in has_failed:
                    write(task, outcome)
        else:
            lone_deaths[batch[0].name] += alone
            if lone_deaths[batch[0].name] < engine.lone_attempts:
                suspects.extendleft(reversed(batch))  # any of them, or none, may be the cause
            else:
                write(batch[0], Failure(str(death), str(death.__cause__ or "")))
        del running[future]

    try:
        while unfinished := len(tasks) - len(has_failed):
            engine.review(unfinished)
            while suspects and engine.has_room(len(running), alone=True):
                submit([suspects.popleft()], alone=True)
            while backlog.tasks and engine.has_room(len(running), alone=False):
                submit(backlog.take(engine.threads), alone=False)
            meanwhile()
            with suppress(Empty):
                collect(ended.get(timeout=REVIEW_SECONDS))
    except (KeyboardInterrupt, ConnectionError):
        for future in [each for each in running if each.done() and not each.exception()]:
            collect(future)
        raise
    return sum(has_failed.values())
