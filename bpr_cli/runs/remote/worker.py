"""What runs on a Dask worker.

Tasks and outcomes travel as bytes, and this module by name, so the scheduler needs no bpr and a
worker without it gives a plain ImportError.
"""

import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bpr_cli import __version__
from bpr_cli.core.errors import OptionError
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.runs.fingerprint import NUMERICAL_LIBRARIES, fingerprint
from bpr_cli.runs.task import Arrays, Failure, Task, run_task

# Long enough to hide the round trip, short enough that results and failures arrive promptly.
BATCH_SECONDS = 1.0


def installation() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in NUMERICAL_LIBRARIES)
    return f"bpr {__version__} in {Path(__file__).parents[2]}, {libraries}"


def admit(codes: dict[str, str]) -> Callable[..., bytes]:
    """`run_batch`, if each solver has the given fingerprint here: no task runs without this."""
    for solver, code in codes.items():
        try:
            found = fingerprint(solver)
        except OptionError as error:
            raise RuntimeError(f"it lacks a solver: {error.reason.rstrip('.')}") from None
        if found != code:
            raise RuntimeError(
                f"its numerical code for '{solver}' differs from the client's. "
                f"It has {installation()}"
            )
    return run_batch


def run_batch(packed: bytes, *arrays: np.ndarray) -> bytes:
    """The outcomes of as many of the first tasks as start within `BATCH_SECONDS`, and the time."""
    tasks, digests = pickle.loads(packed)
    inputs = dict(zip(digests, arrays, strict=True))
    outcomes = []
    started = time.monotonic()
    with _blas_limit.held():
        for task in tasks:
            outcomes.append(_attempt(task, inputs))
            if time.monotonic() - started > BATCH_SECONDS:
                break
    return pickle.dumps((outcomes, time.monotonic() - started))


def _attempt(task: Task, inputs: Arrays) -> bytes | Failure:
    try:
        return run_task(task, inputs)
    except SystemExit as error:  # Dask would shut the worker down for good
        return Failure(f"the solver exited with status {error.code}")


class _SharedLimit:
    """One BLAS thread from the first batch in to the last one out.

    The limit is the process's. Without this, a task that ends would lift it under its neighbours.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(one_blas_thread())
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.close()


_blas_limit = _SharedLimit()
