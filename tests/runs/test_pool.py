"""The local pool."""

import os
import resource
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
import psutil
import pytest

from bpr_cli.runs import pool
from bpr_cli.runs.engine import Task
from bpr_cli.runs.pool import Pool
from bpr_cli.runs.workers import Workers, memory_limit


@dataclass(frozen=True)
class Call(Task):
    function: Callable

    def run(self, inputs):
        return self.function(inputs)


def call(opened, function):
    return opened.submit([Call("", "", "", (), function)], alone=False)


def parallel_map(functions, jobs, inputs=()):
    with closing(Pool(jobs, inputs)) as opened:
        for future in [call(opened, function) for function in functions]:
            yield future.result()[0][0]


def workers():
    return [child for child in psutil.Process().children() if "--pipe" in child.cmdline()]


def test_each_worker_has_one_copy_of_the_inputs_and_one_thread(monkeypatch):
    def describe(item, inputs):
        time.sleep(0.2 * (item == 0))
        shared = inputs["numbers"]
        shared[0] += 1
        return shared[item + 1], os.getpid(), shared[0], {os.environ["OPENBLAS_NUM_THREADS"]}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    functions = [partial(describe, item) for item in range(8)]
    found = list(parallel_map(functions, jobs=2, inputs={"numbers": np.arange(100_000)}))
    values, pids, calls, threads = zip(*found, strict=True)
    assert values == tuple(range(1, 9))
    assert len(set(pids)) == calls.count(1) == 2
    assert set.union(*threads) == {"1"}
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"
    assert not workers()


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 3000}),
        ("0::/job/step", {"job/memory.max": 3000, "job/step/memory.max": "max"}),
        ("0::/job", {"job/memory.max": 9000, "job/memory.high": 3000, "other/memory.max": 1}),
        ("4:memory:/docker/a\n3:cpu:/\n0::/", {"memory/memory.limit_in_bytes": 3000}),
        ("4:memory:/slurm/job", {"memory/slurm/job/memory.limit_in_bytes": 3000}),
    ],
)
def test_the_memory_limit_of_a_container_or_a_job_counts(tmp_path, groups, files):
    for name, text in {"../../../proc/self/cgroup": groups, **files}.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert memory_limit(tmp_path) == 3000


def test_no_more_workers_start_than_fit_in_the_limit(monkeypatch):
    def jobs(task_bytes):
        with Workers(None, None, None).open(100, [], {}, None, task_bytes) as engine:
            return engine.threads

    monkeypatch.setattr("bpr_cli.runs.workers.cpu_count", lambda: 64)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, resource.RLIM_INFINITY))
    assert [jobs(size) for size in (1, 300_000, 5_000_000)] == [64, 3, 1]


def test_a_death_costs_only_the_call_that_was_on_that_worker_and_closing_ends_the_rest():
    with closing(Pool(2, {})) as two:
        neighbour = call(two, lambda _: time.sleep(600))
        with pytest.raises(ChildProcessError, match="exit status 3"):
            call(two, lambda _: os._exit(3)).result()
        assert call(two, lambda _: b"next").result()[0][0] == b"next"
        assert not neighbour.done()
    assert not workers()


def test_a_worker_with_a_head_start_serves_the_next_pool_or_ends_unused():
    def describe(inputs):
        return inputs["a"], os.getpid(), "bpr_cli.runs.task" in sys.modules

    with pool.head_start():
        (early,) = workers()
        assert list(parallel_map([describe], 1, {"a": "data"})) == [("data", early.pid, True)]
    with pool.head_start():
        assert workers()
    assert not workers()


def test_a_signal_during_a_workers_start_leaves_no_worker(monkeypatch):
    new_worker = pool._new_worker

    def interrupted():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        time.sleep(0.05)
        return new_worker()

    monkeypatch.setattr(pool, "_new_worker", interrupted)
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            next(parallel_map([lambda _: time.sleep(600)], jobs=1))
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert not workers()
