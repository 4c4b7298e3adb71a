"""The tasks that wait for a worker, and who is to blame when one dies.

Dask blames every task that a dead worker held. Here a lost task is tried again in ever less
company, and fails only after it has twice been alone on a worker that died.
"""

from collections import Counter, deque
from collections.abc import Sequence

from bpr_cli.runs.remote.worker import BATCH_SECONDS
from bpr_cli.runs.task import Failure, Finished, Task

LARGEST_BATCH = 128
LOSSES_TO_ISOLATE = 2
LOSSES_TO_FAIL = 4


class Backlog:
    def __init__(self, tasks: Sequence[Task]) -> None:
        self.unfinished = len(tasks)
        self.suspects = deque[Task]()
        """Each needs a whole worker to itself."""
        self._fresh = deque(tasks)
        self._lost = deque[Task]()
        self._losses = Counter[str]()
        # Slow tasks go singly: one that waits in a batch is kept from workers that come later.
        self._batch_size = 1

    def take(self, threads: int) -> list[Task]:
        """The next batch, empty if there is none. They shrink, so that all threads end together."""
        if self._lost:
            return [self._lost.popleft()]
        size = min(self._batch_size, -(-len(self._fresh) // (2 * threads)))
        return [self._fresh.popleft() for _ in range(size)]

    def finish(
        self, batch: list[Task], outcomes: list[bytes | Failure], seconds: float
    ) -> list[Finished]:
        """The tasks that the worker did not reach go back to the front."""
        would_fit = int(len(outcomes) * BATCH_SECONDS / max(seconds, 1e-6))
        self._batch_size = max(1, min(would_fit, 4 * len(outcomes), LARGEST_BATCH))
        self._fresh.extendleft(reversed(batch[len(outcomes) :]))
        self.unfinished -= len(outcomes)
        return list(zip(batch, outcomes, strict=False))

    def lose(self, batch: list[Task], details: str) -> list[Finished]:
        """Take back the tasks of a dead worker, apart from those that have now failed."""
        failed: list[Finished] = []
        for task in batch:
            self._losses[task.name] += 1
            losses = self._losses[task.name]
            if losses < LOSSES_TO_FAIL:
                (self._lost if losses < LOSSES_TO_ISOLATE else self.suspects).append(task)
                continue
            message = (
                f"the worker died in each of {losses} attempts; the task may crash, run out of "
                "memory, or need more than a job's walltime"
            )
            failed.append((task, Failure(message, details)))
        self.unfinished -= len(failed)
        return failed
