"""The local pool."""

import os
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import dataclass

import psutil
import pytest

from bpr_cli.runs import pool
from bpr_cli.runs.engine import Task
from bpr_cli.runs.pool import Pool
from bpr_cli.runs.workers import Workers, memory_limit
from tests.conftest import is_gone, wait_for


@dataclass(frozen=True)
class Call(Task):
    call: tuple

    def run(self, inputs):
        return self.call[0](inputs, *self.call[1:])


def submit(opened, *call):
    return opened.submit([Call("", "", "", (), call)], alone=False)


def answer(future):
    return future.result()[0][0]


def workers():
    return [child for child in psutil.Process().children() if "serve()" in str(child.cmdline())]


def describe(inputs, seconds):
    time.sleep(seconds)
    print("from Python", sys.stdin.read())
    os.write(1, b"from C\n")
    inputs["calls"] += 1
    return os.getpid(), inputs["calls"], os.environ["OPENBLAS_NUM_THREADS"]


def leave(inputs, status):
    os._exit(status)


def wait_for_a_child(inputs):
    subprocess.run(["sleep", "600"])


def test_each_worker_has_one_copy_of_the_inputs_and_one_thread_and_may_print(monkeypatch, capfd):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with closing(Pool(2, {"calls": 0, "more than a pipe holds": bytes(10**6)})) as two:
        futures = [submit(two, describe, 0.2 * (i == 0)) for i in range(8)]
        pids, calls, threads = zip(*map(answer, futures), strict=True)
    assert len(set(pids)) == calls.count(1) == 2
    assert (set(threads), os.environ["OPENBLAS_NUM_THREADS"]) == ({"1"}, "2")
    printed = capfd.readouterr().err
    assert printed.count("from Python") == printed.count("from C") == 8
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

    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, resource.RLIM_INFINITY))
    assert [jobs(size) for size in (1, 300_000, 5_000_000)] == [64, 3, 1]


def test_a_death_costs_only_the_call_that_was_on_that_worker_and_closing_ends_the_rest():
    with closing(Pool(2, {"calls": 0})) as two:
        neighbour = submit(two, wait_for_a_child)
        with pytest.raises(ChildProcessError, match="exit status 3"):
            submit(two, leave, 3).result()
        assert answer(submit(two, describe, 0))[1] == 1
        (child,) = wait_for(lambda: [child for each in workers() for child in each.children()])
        assert not neighbour.done()
    assert not workers()
    wait_for(lambda: is_gone(child), 20)


def test_a_worker_with_a_head_start_serves_the_next_pool_or_ends_unused():
    with pool.head_start():
        (early,) = workers()
        with closing(Pool(1, {"calls": 0})) as one:
            assert answer(submit(one, describe, 0))[0] == early.pid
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
        with pytest.raises(KeyboardInterrupt), closing(Pool(1, {})) as one:
            answer(submit(one, describe, 600))
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert not workers()
