"""Worker processes on this machine, from loky, which never imports the caller's script."""

import gc
import os
import pickle
import re
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import product
from multiprocessing import Pipe, resource_tracker
from pathlib import Path
from typing import Any

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

_ENVIRONMENT = {
    **{f"{blas}_NUM_THREADS": "1" for blas in ("OMP", "OPENBLAS", "MKL")},
    "VECLIB_MAXIMUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # a larger problem is no leak
    "PYTHONFAULTHANDLER": "",  # a crash is reported in one line
}
_CGROUP_LIMITS = ("max", "high", "limit_in_bytes", "soft_limit_in_bytes")
FILES_PER_WORKER = 10
_shared: Any = None
_early: list[ProcessPoolExecutor] = []
# The workers get one end. The other closes when this process ends.
_lifeline = cache(lambda: Pipe(duplex=False))


def default_jobs(task_bytes: int) -> int:
    """The cores that affinity and cgroups allow, or as many tasks as fit in memory if fewer."""
    return max(1, min(cpu_count(), memory_limit() // task_bytes))


def memory_limit(root: Path = Path("/")) -> int:
    """The machine's memory, or a container's or a job's if that is less.

    Dask is optional, and its function reads only the top cgroup, which misses a job's.
    """
    limits = [psutil.virtual_memory().total]
    with suppress(ImportError, OSError):
        import resource

        limits += resource.getrlimit(resource.RLIMIT_RSS)
        groups = (root / "proc/self/cgroup").read_text()
        for controller, group in re.findall(r"^\d+:(memory|):/(.*)", groups, re.MULTILINE):
            for folder, name in product((Path(group), *Path(group).parents), _CGROUP_LIMITS):
                with suppress(OSError, ValueError):  # no such limit, or "max"
                    file = root / "sys/fs/cgroup" / controller / folder / f"memory.{name}"
                    limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


class Pool:
    """Up to `jobs` workers, each with one BLAS thread and one copy of `shared`.

    A death breaks a whole loky executor, so each worker has its own, driven by a thread. Signal
    handlers run only in the main thread, so none can cut a worker's start short.
    """

    def __init__(self, jobs: int, shared: Any) -> None:
        allow_open_files(FILES_PER_WORKER * jobs)
        self._shared = bytearray(pickle.dumps(shared, pickle.HIGHEST_PROTOCOL))
        self._threads = ThreadPoolExecutor(jobs)
        self._workers: dict[int, ProcessPoolExecutor] = {}
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(self, function: Callable[[Any, Any], Any], item: Any) -> Future[Any]:
        """Of `function(shared, item)`. It raises `ChildProcessError` if the worker dies."""
        return self._threads.submit(self._run, function, item)

    def close(self) -> None:
        with self._lock:
            self._threads.shutdown(wait=False, cancel_futures=True)
            for worker in self._workers.values():
                worker.shutdown(kill_workers=True)
            self._is_closed = True
        self._threads.shutdown()

    def _run(self, function: Callable[[Any, Any], Any], item: Any) -> Any:
        thread, shared = threading.get_ident(), None
        try:
            with self._lock:
                if self._is_closed:
                    raise CancelledError
                if thread not in self._workers:
                    self._workers[thread] = _early.pop() if _early else _new_worker()
                    shared = self._shared
                future = self._workers[thread].submit(_call, function, item, shared)
            return future.result()
        except BrokenProcessPool as error:
            with self._lock:
                self._workers.pop(thread).shutdown()
            raise ChildProcessError(_cause_of_death(error)) from error


@contextmanager
def head_start(module: str) -> Iterator[None]:
    """Start the next pool's first worker now, so that its imports run beside the caller's own."""

    def start() -> None:
        _early.append(worker := _new_worker())
        worker.submit(_import, module)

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


def _import(module: str) -> None:
    import_module(module)


def _call(function: Callable[[Any, Any], Any], item: Any, pickled: bytearray | None) -> Any:
    """A worker's first call brings what all its calls share."""
    global _shared
    if pickled:
        _shared = pickle.loads(pickled)
        pickled.clear()  # loky holds on to the arguments
    return function(_shared, item)
