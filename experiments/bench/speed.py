"""The solvers' time and memory, as ratios taken in one run on one thread."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bpr_cli import solve
from bpr_cli.core.numerics.threads import one_blas_thread
from experiments.bench.tools import Bench, Row
from experiments.literal import algorithm_1

TAU = 0.455
ITERATIONS = 100
SEARCHES: dict[str, dict[str, Any]] = {
    "the exact search": {},
    "the paper's grid": {"step_max": 0.0025, "step_grid": 1e-5},
}


def _problem(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((20 * n, n)), rng.standard_normal(n)
    return A, np.where((A @ x) ** 2 > TAU * (x @ x), 1.0, -1.0)


def _seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def solver_speed(bench: Bench) -> Iterator[Row]:
    """All take turns on each problem, so that a change in the machine's load hits all."""
    times = []
    with one_blas_thread():
        for solver in "bpr", "bayes":  # imports and first calls stay off the clock
            solve(*_problem(64, 0), TAU, solver)
        for seed in range(9):
            A, y = _problem(64, seed)
            steps = algorithm_1(A, y, TAU, 300)
            calls: dict[str, Callable[[], object]] = {
                "literal": partial(list, islice(steps, ITERATIONS)),
                "rest": partial(list, steps),
                "bayes": partial(solve, A, y, TAU, "bayes", noise_std=0),
            }
            for search, options in SEARCHES.items():
                calls[search] = partial(solve, A, y, TAU, "bpr", iterations=ITERATIONS, **options)
            times.append({name: _seconds(call) for name, call in calls.items()})
    ms = 1e3 * pd.DataFrame(times).median()
    for search in SEARCHES:
        gain = ms.literal / ms[search]
        yield Row(
            f"`solve` with {ITERATIONS} iterations of `bpr` and {search}, against the literal ones",
            "15 times faster",
            f"{gain:.1f} times ({ms[search]:.0f} against {ms.literal:.0f} ms)",
            gain >= 15,
        )
    gain = (ms.literal + ms.rest) / ms.bayes
    yield Row(
        "one `bayes` solve with `noise_std=0`, against 300 literal iterations",
        "under 1/100",
        f"1/{gain:.0f} ({ms.bayes:.1f} ms)",
        gain > 100,
    )


def lifted_memory(bench: Bench) -> Iterator[Row]:
    """The Aᵢ themselves would take n times as much as A."""
    copies = {}
    for n in (160, 640):
        A, y = _problem(n, 0)
        tracemalloc.start()
        solve(A, y, TAU, "bpr", iterations=10)
        copies[n] = tracemalloc.get_traced_memory()[1] / (8 * (A.size + n * n))
        tracemalloc.stop()
    yield Row(
        "`bpr` peak memory, in units of mn + n² numbers",
        "does not grow with n",
        f"{copies[160]:.1f} at n = 160, {copies[640]:.1f} at n = 640",
        copies[640] <= 1.25 * copies[160],
    )
