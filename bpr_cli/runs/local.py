"""Worker processes on this machine.

Each has a pipe of its own. The standard pools share a queue, so one dead worker breaks them for
all, and they cannot say which task it held.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from loky import cpu_count

from bpr_cli.runs.task import Arrays, Failure, Finished, Task, run_task

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def default_jobs(task_bytes: int) -> int:
    """The cores that affinity and cgroups allow, or as many tasks as fit in memory if fewer."""
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return max(1, min(cpu_count(), memory // task_bytes))
    return cpu_count()


def run_locally(
    jobs: int, tasks: Sequence[Task], inputs: Arrays
) -> Generator[Finished, None, None]:
    """An `Executor`, given `jobs`. However it ends, no worker outlives it."""
    os.environ.update(ONE_THREAD)
    waiting = iter(tasks)
    workers: list[_Worker] = []

    def start_worker() -> _Worker:
        with _stops_deferred(), _interrupts_masked():
            workers.append(_Worker())
        return workers[-1]

    try:
        for _ in range(min(jobs, len(tasks))):
            start_worker()
        busy = {worker.pipe: worker.give(next(waiting), inputs) for worker in workers}
        while busy:
            ready: Any = wait(list(busy))[0]
            worker = busy.pop(ready)
            finished = worker.task, worker.collect()
            # The next task goes out first, so that the worker is busy while this one is written.
            if (task := next(waiting, None)) is not None:
                if not worker.process.is_alive():
                    worker.stop()
                    workers.remove(worker)
                    worker = start_worker()
                busy[worker.pipe] = worker.give(task, inputs)
            yield finished
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    task: Task

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        self.process.start()
        far_end.close()
        self._sent: set[str] = set()

    def give(self, task: Task, inputs: Arrays) -> "_Worker":
        self.task = task
        new = {key: inputs[key] for key in task.inputs if key and key not in self._sent}
        self._sent.update(new)
        with suppress(OSError):  # a dead worker shows in `collect`
            self.pipe.send((task, new))
        return self

    def collect(self) -> bytes | Failure:
        with suppress(EOFError, OSError):
            return self.pipe.recv()
        self.process.join(5)
        code = self.process.exitcode
        if code == -signal.SIGTERM:
            time.sleep(1)  # a scheduler signals every process: ours is then an interruption
        self.process.kill()
        self.process.join()
        if code is None or code >= 0:
            return Failure(f"the worker died with exit status {code}")
        hint = "; it may have run out of memory" if code == -9 else ""
        return Failure(f"the worker died of signal {-code} ({signal.strsignal(-code)}){hint}")

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """A worker whose start is cut short prints a traceback, and nothing knows to stop it.

    A mask is not enough: any other thread can take the signal, and its handler still runs here.
    """
    arrived: list[int] = []
    handlers = {
        stop: signal.signal(stop, lambda number, _: arrived.append(number))
        for stop in signal.valid_signals()
        if callable(signal.getsignal(stop))
    }
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in arrived:
            signal.raise_signal(number)


@contextmanager
def _interrupts_masked() -> Iterator[None]:
    """A worker inherits the mask, so that Ctrl-C cannot reach it while it is still starting."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    inputs: dict[str, Any] = {}
    with suppress(EOFError, OSError):
        while True:
            task, new = pipe.recv()
            inputs.update(new)
            pipe.send(run_task(task, inputs))


def _exit_with_parent() -> None:
    """After SIGKILL the parent cannot stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
