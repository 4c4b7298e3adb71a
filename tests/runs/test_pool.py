"""The local pool."""

import os
import resource
import signal
import sys
import threading
import time
from contextlib import closing

import numpy as np
import psutil
import pytest

from bpr_cli.runs import pool
from bpr_cli.runs.pool import Pool


def parallel_map(function, items, jobs, shared=None):
    with closing(Pool(jobs, shared)) as opened:
        for future in [opened.submit(function, item) for item in items]:
            yield future.result()


def workers():
    return [child for child in psutil.Process().children() if "--pipe" in child.cmdline()]


def test_the_map_keeps_order_and_gives_each_worker_one_copy_and_one_thread(monkeypatch):
    def describe(shared, item):
        from threadpoolctl import threadpool_info

        time.sleep(0.2 * (item == 0))
        shared[0] += 1
        threads = {library["num_threads"] for library in threadpool_info()}
        return shared[item + 1], os.getpid(), shared[0], threads

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    found = list(parallel_map(describe, range(8), jobs=2, shared=np.arange(100_000)))
    values, pids, calls, threads = zip(*found, strict=True)
    assert values == tuple(range(1, 9))
    assert len(set(pids)) == calls.count(1) == 2
    assert set.union(*threads) == {1}
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"
    assert not workers()


def test_an_error_reaches_the_caller_and_ends_the_workers():
    with pytest.raises(ValueError, match="non-negative"):
        list(parallel_map(lambda _, seconds: time.sleep(seconds), [-1, 600, 600], jobs=2))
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
    assert pool.memory_limit(tmp_path) == 3000


def test_no_more_workers_start_than_fit_in_the_limit(monkeypatch):
    monkeypatch.setattr(pool, "cpu_count", lambda: 64)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (3000, resource.RLIM_INFINITY))
    assert [pool.default_jobs(size) for size in (1, 1000, 5000)] == [64, 3, 1]


def test_a_death_costs_only_the_call_that_was_on_that_worker():
    with closing(Pool(2, None)) as two:
        neighbour = two.submit(lambda _, seconds: time.sleep(seconds), 600)
        with pytest.raises(ChildProcessError, match="exit status 3"):
            two.submit(lambda _, status: os._exit(status), 3).result()
        assert two.submit(lambda _, number: -number, 1).result() == -1
        assert not neighbour.done()


def test_a_worker_with_a_head_start_serves_the_next_pool_or_ends_unused():
    def describe(shared, _):
        return shared, os.getpid(), "colorsys" in sys.modules

    with pool.head_start("colorsys"):
        (early,) = workers()
        assert list(parallel_map(describe, [0], 1, "data")) == [("data", early.pid, True)]
    with pool.head_start("colorsys"):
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
            next(parallel_map(lambda _, seconds: time.sleep(seconds), [600], jobs=1))
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert not workers()
