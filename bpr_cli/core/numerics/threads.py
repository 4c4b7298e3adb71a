"""Threads. The number that BLAS may use is the number for FFTs and for our own loops too."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from scipy import fft
from threadpoolctl import ThreadpoolController

from bpr_cli.core.operators.layout import SMALL_ENTRIES, Layout

T = TypeVar("T")
R = TypeVar("R")

# With fewer measurements, a second thread costs the FFTs and our loops more than it gains.
FEW_ROWS = 2**19

_controller = cache(ThreadpoolController)


def one_blas_thread() -> Any:
    """Limit BLAS to one thread: for good if called, for the block if used in a `with`.

    Sums then have one order on any machine size, and the separate thread pools of NumPy and SciPy
    stop fighting over the cores.
    """
    return _controller().limit(limits=1)


@contextmanager
def blas_threads_for(layout: Layout) -> Iterator[None]:
    """One thread for a small problem, and the caller's own setting for a large one."""
    if layout.in_memory and layout.m * layout.n > SMALL_ENTRIES:
        yield
    elif layout.m * layout.n <= SMALL_ENTRIES or layout.solver:
        with one_blas_thread():
            yield
    else:
        blas = _controller().select(user_api="blas").info()
        allowed = min((library["num_threads"] for library in blas), default=1)
        with fft.set_workers(allowed if layout.m > FEW_ROWS else 1):
            yield


def thread_map(function: Callable[[list[T]], R], items: list[T]) -> list[R]:
    """The function of each thread's share of the items. NumPy's loops then run side by side."""
    count = min(fft.get_workers(), len(items))
    if count == 1:
        return [function(items)]
    errors = np.geterr()

    def work(share: list[T]) -> R:
        with np.errstate(**errors):
            return function(share)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, (items[i::count] for i in range(count))))
