"""Worker processes on this machine, which never import the caller's script.

A worker reads pickles from its standard input: first the inputs, and then batches. It answers each
batch on its standard output.
"""

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from queue import SimpleQueue
from subprocess import PIPE, Popen
from typing import Any

import psutil

from bpr_cli.runs.engine import Engine, Inputs, Outcomes, Task, run_batch

_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from bpr_cli.runs.pool import serve; serve()"
_ENVIRONMENT = {
    **{f"{blas}_NUM_THREADS": "1" for blas in ("OMP", "OPENBLAS", "MKL")},
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONUNBUFFERED": "",  # what a site prints at Python's start must not reach the pipe
}
_early: list[Popen] = []


class Pool(Engine):
    """Up to `jobs` workers, each with one BLAS thread, one copy of `inputs`, and `cores` for FFTs.

    A thread drives each. Signal handlers run only in the main thread, so none can cut a worker's
    start or a message short.
    """

    batch_seconds = 0.1

    def __init__(self, jobs: int, inputs: Inputs, cores: int = 1) -> None:
        allow_open_files(6 * jobs)  # three pipes while a worker starts
        self._first_message = pickle.dumps((inputs, cores), pickle.HIGHEST_PROTOCOL)
        self.threads, self._drivers = jobs, ThreadPoolExecutor(jobs)
        self._workers: dict[int, Any] = {}
        self._lock, self._is_closed = threading.Lock(), False

    def submit(self, batch: list[Task], alone: bool) -> Future[Outcomes]:
        return self._drivers.submit(self._drive, batch)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for worker in self._workers.values():
                _kill(worker)
        self._drivers.shutdown(cancel_futures=True)

    def _drive(self, batch: list[Task]) -> Outcomes:
        thread, messages = threading.get_ident(), [pickle.dumps(batch)]
        with self._lock:
            if self._is_closed:
                raise CancelledError
            if thread not in self._workers:
                self._workers[thread] = _early.pop() if _early else _new_worker()
                messages.insert(0, self._first_message)
            worker = self._workers[thread]
        try:
            for message in messages:
                pickle.dump(message, worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._lock:
                del self._workers[thread]
            worker.communicate()
            raise ChildProcessError(_cause_of_death(worker.returncode)) from None


@contextmanager
def head_start() -> Iterator[None]:
    """Start the next pool's first worker now, so that its imports run beside the caller's own."""
    try:
        with ThreadPoolExecutor(1) as thread:  # after a failure, the pool tries again and says why
            thread.submit(lambda: _early.append(_new_worker()))
        yield
    finally:
        while _early:
            _kill(_early.pop())


def _new_worker() -> Popen:
    """It inherits this thread's block, so a signal to the whole group is the parent's to act on."""
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP, signal.SIGINT, signal.SIGTERM})
    command = [sys.executable, "-c", _SERVE, *sys.path]
    return Popen(command, stdin=PIPE, stdout=PIPE, env=os.environ | _ENVIRONMENT)


def _kill(worker: Popen) -> None:
    """With any processes that a plugin has started."""
    with suppress(psutil.Error):
        for child in psutil.Process(worker.pid).children(recursive=True):
            child.kill()
    with suppress(OSError), worker:  # leaving closes its pipes, and waits for it
        worker.kill()


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"the worker died with exit status {code}"
    hint = "; it may have run out of memory" if code == -9 else ""
    return f"the worker died of signal {-code} ({signal.strsignal(-code)}){hint}"


def allow_open_files(more: int) -> None:
    """The usual soft limit of 1,024 is too low for hundreds of workers."""
    with suppress(ImportError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < soft < (needed := psutil.Process().num_fds() + more + 64):
            limit = min(needed, hard) if hard > 0 else needed
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))


def serve() -> None:
    """The life of a worker. What a plugin prints goes to standard error."""

    def listen() -> None:
        """The pipe ends with the parent, even after SIGKILL, and so must a task under way."""
        try:
            while True:
                messages.put(pickle.load(requests))
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(*gc.get_threshold()[:2], 1000)  # full collections would slow the imports
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout, messages = sys.stderr, SimpleQueue[bytes]()
    threading.Thread(target=listen, daemon=True).start()
    import_module("bpr_cli.runs.task")  # while the parent is still planning
    inputs, cores = pickle.loads(messages.get())
    while True:
        batch = pickle.loads(messages.get())
        pickle.dump(run_batch(inputs, batch, Pool.batch_seconds, cores), answers)
        answers.flush()
