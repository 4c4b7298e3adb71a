"""Control of BLAS threads."""

from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_blas_thread() -> Any:
    """Limit BLAS to one thread: for good if called, for the block if used in a `with`.

    Sums then have one order on any machine size, and the separate thread pools of NumPy and SciPy
    stop fighting over the cores.
    """
    return _controller().limit(limits=1)
