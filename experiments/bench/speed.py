"""The solvers' time and memory, as ratios taken in one process on one thread."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

from bpr_cli import solve
from bpr_cli.core.numerics.threads import one_blas_thread
from experiments.bench.tools import Bench, Row
from experiments.literal import algorithm_1

TAU = 0.455
ITERATIONS = 300


def _problem(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((20 * n, n)), rng.standard_normal(n)
    return A, np.where((A @ x) ** 2 > TAU * (x @ x), 1.0, -1.0)


def solver_speed(bench: Bench) -> Iterator[Row]:
    """The three take turns on each problem, so that a change in the machine's load hits all."""
    literal, fast, bayes = [], [], []
    with one_blas_thread():
        solve(*_problem(64, 0), TAU, "bayes")  # imports and first calls stay off the clock
        for seed in range(9):
            A, y = _problem(64, seed)
            started = time.perf_counter()
            list(algorithm_1(A, y, TAU, ITERATIONS))
            literal.append(time.perf_counter() - started)
            started = time.perf_counter()
            result = solve(A, y, TAU, "bpr", iterations=ITERATIONS, step_max=0.0025, step_grid=1e-5)
            fast.append((time.perf_counter() - started) / result.iterations)
            started = time.perf_counter()
            solve(A, y, TAU, "bayes", noise_std=0)
            bayes.append(time.perf_counter() - started)
    whole, each, once = (float(np.median(times)) for times in (literal, fast, bayes))
    gain = whole / ITERATIONS / each
    yield Row(
        "`bpr` per iteration, against the literal Algorithm 1",
        "10 times faster; aim: 20",
        f"{gain:.1f} times ({1e3 * each:.2f} against {1e3 * whole / ITERATIONS:.2f} ms)",
        gain >= 10,
    )
    yield Row(
        "one `bayes` solve with `noise_std=0`, against 300 literal iterations",
        "under 1/100",
        f"1/{whole / once:.0f} ({1e3 * once:.1f} ms)",
        whole / once > 100,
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
