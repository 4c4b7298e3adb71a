"""Worker processes on this machine, from loky, which never imports the caller's script."""

import gc
import os
import pickle
import re
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing import Pipe, resource_tracker
from typing import Any

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor

from bpr_cli.runs.engine import Engine, Inputs, Outcomes, Task, run_batch

_ENVIRONMENT = {
    **{f"{blas}_NUM_THREADS": "1" for blas in ("OMP", "OPENBLAS", "MKL")},
    "VECLIB_MAXIMUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # a larger problem is no leak
    "PYTHONFAULTHANDLER": "",  # a crash is reported in one line
}
FILES_PER_WORKER = 10
_inputs: dict[str, Any] = {}
_early: list[ProcessPoolExecutor] = []
# The workers get one end. The other closes when this process ends.
_lifeline = cache(lambda: Pipe(duplex=False))


class Pool(Engine):
    """Up to `jobs` workers, each with one BLAS thread, one copy of `inputs`, and `cores` for FFTs.

    A death breaks a whole loky executor, so each worker has its own, driven by a thread. Signal
    handlers run only in the main thread, so none can cut a worker's start short.
    """

    batch_seconds = 0.1

    def __init__(self, jobs: int, inputs: Inputs, cores: int = 1) -> None:
        allow_open_files(FILES_PER_WORKER * jobs)
        self.threads, self._cores = jobs, cores
        self._inputs = bytearray(pickle.dumps(inputs, pickle.HIGHEST_PROTOCOL))
        self._drivers = ThreadPoolExecutor(jobs)
        self._workers: dict[int, ProcessPoolExecutor] = {}
        self._lock, self._is_closed = threading.Lock(), False

    def submit(self, batch: list[Task], alone: bool) -> Future[Outcomes]:
        return self._drivers.submit(self._drive, batch)

    def close(self) -> None:
        with self._lock:
            self._drivers.shutdown(wait=False, cancel_futures=True)
            for worker in self._workers.values():
                worker.shutdown(kill_workers=True)
            self._is_closed = True
        self._drivers.shutdown()

    def _drive(self, batch: list[Task]) -> Outcomes:
        thread, inputs = threading.get_ident(), None
        try:
            with self._lock:
                if self._is_closed:
                    raise CancelledError
                if thread not in self._workers:
                    self._workers[thread] = _early.pop() if _early else _new_worker()
                    inputs = self._inputs
                future = self._workers[thread].submit(_run, batch, self._cores, inputs)
            return future.result()
        except BrokenProcessPool as error:
            with self._lock:
                self._workers.pop(thread).shutdown()
            raise ChildProcessError(_cause_of_death(error)) from error


@contextmanager
def head_start() -> Iterator[None]:
    """Start the next pool's first worker now, so that its imports run beside the caller's own."""

    def start() -> None:
        _early.append(worker := _new_worker())
        worker.submit(exec, "import bpr_cli.runs.task", {})

    try:
        with ThreadPoolExecutor(1) as thread:
            thread.submit(start)  # if it fails, the pool starts its own and reports the cause
        yield
    finally:
        while _early:
            _early.pop().shutdown(kill_workers=True)


def _new_worker() -> ProcessPoolExecutor:
    _block_stops()
    worker = ProcessPoolExecutor(1, initializer=_start, initargs=_lifeline()[:1], env=_ENVIRONMENT)
    _block_stops()  # starting a resource tracker lifts the block
    return worker


def _block_stops() -> None:
    """Workers inherit the block, so a signal to the whole group is the parent's to act on."""
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})


def allow_open_files(more: int) -> None:
    """The usual soft limit of 1,024 would stop a run at about 140 workers."""
    with suppress(ImportError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < soft < (needed := psutil.Process().num_fds() + more + 64):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(needed, hard) if hard > 0 else needed, hard)
            )


def _cause_of_death(error: BrokenProcessPool) -> str:
    """loky gives the exit code only in its message."""
    if not (found := re.search(r"\{\w+\((-?\d+)\)", str(error))):
        return "the worker died"
    if (code := int(found[1])) >= 0:
        return f"the worker died with exit status {code}"
    hint = "; it may have run out of memory" if code == -9 else ""
    return f"the worker died of signal {-code} ({signal.strsignal(-code)}){hint}"


# The rest runs in a worker.


def _start(lifeline: Any) -> None:
    def exit_with_parent() -> None:
        """After SIGKILL the parent cannot stop its workers, and loky's would wait for ever."""
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    gc.set_threshold(*gc.get_threshold()[:2], 1000)  # full collections would slow the imports
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _run(batch: list[Task], cores: int, pickled: bytearray | None) -> Outcomes:
    """A worker's first batch brings the inputs."""
    if pickled:
        _inputs.update(pickle.loads(pickled))
        pickled.clear()  # loky holds on to the arguments
    return run_batch(_inputs, batch, Pool.batch_seconds, cores)
