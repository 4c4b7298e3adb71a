"""What runs on a Dask worker."""

import pickle
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

from bpr_cli import __version__
from bpr_cli.core.errors import OptionError
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.runs.engine import Inputs, Task, run_batch
from bpr_cli.runs.provenance import NUMERICAL_LIBRARIES, fingerprint

_blas_limit, _holders = ExitStack(), 0
# threadpoolctl lets only the thread that set a limit lift it, so one thread does both.
_owner = ThreadPoolExecutor(1)


def installation() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in NUMERICAL_LIBRARIES)
    return f"bpr {__version__} in {Path(__file__).parents[2]}, {libraries}"


def find_fault(codes: dict[str, str]) -> str:
    """Why this worker must not compute; empty if each solver has the given fingerprint here."""
    for solver, code in codes.items():
        try:
            if fingerprint(solver) != code:
                name, has = solver.split()[0], installation()
                return f"its numerical code for '{name}' differs from the client's. It has {has}"
        except OptionError as error:
            return f"it lacks a solver or another plugin: {error.reason.rstrip('.')}"
    return ""


def run_checked(codes: dict[str, str], batch: list[Task], seconds: float, inputs: Inputs) -> bytes:
    """The pickled outcomes. Dask may give a batch to any worker, so a wrong one hands it back."""
    with shared_blas_limit():
        return pickle.dumps([] if find_fault(codes) else run_batch(inputs, batch, seconds))


@contextmanager
def shared_blas_limit() -> Iterator[None]:
    """The limit is the process's, so a task that ends must not lift it under its neighbours."""
    _owner.submit(_count_holders, 1).result()
    try:
        yield
    finally:
        _owner.submit(_count_holders, -1).result()


def _count_holders(change: int) -> None:
    global _holders
    if not _holders:
        _blas_limit.enter_context(one_blas_thread())
    _holders += change
    if not _holders:
        _blas_limit.close()
