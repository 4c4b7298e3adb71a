"""Control of BLAS threads."""

from contextlib import nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

from bpr_cli.core.operators.layout import Layout

# Below this many entries of A, a second thread costs more than it gains.
SMALL_ENTRIES = 2**22

_controller = cache(ThreadpoolController)


def one_blas_thread() -> Any:
    """Limit BLAS to one thread: for good if called, for the block if used in a `with`.

    Sums then have one order on any machine size, and the separate thread pools of NumPy and SciPy
    stop fighting over the cores.
    """
    return _controller().limit(limits=1)


def blas_threads_for(layout: Layout) -> Any:
    """For a `with`: one thread for a small problem, the caller's own setting for a large one."""
    return one_blas_thread() if layout.m * layout.n <= SMALL_ENTRIES else nullcontext()
