"""Batching and blame, on an engine that computes nothing."""

from collections import deque
from concurrent.futures import Future

import pytest

from bpr_cli.runs.engine import LARGEST_BATCH, Engine, Failure, Task, execute, run_batch, take_batch


class Empty(Task):
    def run(self, inputs):
        return b""


def make_tasks(*kinds, number=1000):
    return [Empty(str(i), "", kinds[i % len(kinds)], ()) for i in range(number)]


class Instant(Engine):
    threads, batch_seconds = 1, 1.0

    def __init__(self, killer=None, seconds=0.001, most=50):
        self.killer, self.seconds, self.most, self.submitted = killer, seconds, most, []

    def submit(self, batch, alone):
        self.submitted.append(batch)
        future = Future()
        if self.killer in batch:
            future.set_exception(ChildProcessError("it died"))
        else:
            future.set_result([(b"", self.seconds)] * min(len(batch), self.most))
        return future


class Directory:
    def __init__(self):
        self.records, self.failures = [], []

    def keep(self, name, outcome):
        (self.failures if isinstance(outcome, Failure) else self.records).append(int(name))


@pytest.mark.parametrize(("seconds", "size"), [(0.001, LARGEST_BATCH), (0.3, 3), (60, 1)])
def test_only_quick_tasks_are_batched_and_in_their_order(seconds, size):
    tasks, engine = make_tasks("a", "b", number=2000), Instant(seconds=seconds, most=2000)
    execute(engine, tasks, Directory().keep, lambda message: None)
    taken = engine.submitted
    assert [len(batch) for batch in (*taken[:2], taken[3], taken[-1])] == [1, 1, size, 1]
    assert [task for batch in taken for task in batch] == tasks


def test_a_quick_task_does_not_wait_behind_a_solver_of_unknown_speed():
    backlog = deque(make_tasks("quick", "quick", "quick", "new")[1:])
    assert [len(take_batch(backlog, {"quick": 0.001}, Instant())) for _ in range(3)] == [2, 1, 3]


def test_a_batch_that_proves_slow_stops_early():
    assert [len(run_batch({}, make_tasks("a", number=5), seconds)) for seconds in (60, -1)] == [
        5,
        1,
    ]


def test_of_a_lost_batch_only_the_task_that_kills_fails():
    tasks, directory = make_tasks("a"), Directory()
    engine = Instant(killer=tasks[500])
    assert execute(engine, tasks, directory.keep, lambda message: None) == 1
    assert directory.failures == [500]
    assert sorted(directory.records + directory.failures) == list(range(1000))
    assert (
        1 < len(next(batch for batch in engine.submitted if tasks[500] in batch)) <= LARGEST_BATCH
    )


def test_an_interruption_still_writes_the_results_that_have_arrived():
    directory, engine = Directory(), Instant()

    def interrupt_once(message):
        if directory.records == [0, 1, 2, 3]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        execute(engine, make_tasks("a"), directory.keep, interrupt_once)
    arrived = {int(task.name) for batch in engine.submitted for task in batch[:50]}
    assert set(directory.records) == arrived and len(arrived) > 50
