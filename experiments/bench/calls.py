"""The whole of the calls and commands that users make most."""

import json
from collections.abc import Iterator

import numpy as np

from experiments.bench.tools import ROOT, Bench, Row

# Prints the seconds and the SRER of each problem. It uses only names that release 1.0 had.
_SCRIPT = """
import json, sys, time
import numpy as np
from bpr_cli import AdaptiveThresholds, solve

def recover(A, seen, adaptive=False, **options):
    if not adaptive:
        return solve(A, seen > 0.455, 0.455, **options).x
    policy = AdaptiveThresholds(A, 0.455)
    while not policy.done:
        rows, levels = policy.ask()
        policy.tell(seen[rows] > levels)
    return solve(A, policy.bits, policy.thresholds, "bayes").x

def measure(n, seed, options):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((20 * n, n)), rng.standard_normal(n)
    x /= np.linalg.norm(x)
    seen, started = (A @ x) ** 2, time.perf_counter()
    found = recover(A, seen, **options)
    seconds = time.perf_counter() - started
    return seconds, -20 * np.log10(np.linalg.norm(found * np.sign(found @ x) - x))

n, seeds, options = json.loads(sys.argv[1])
measure(16, 0, options)
print(json.dumps([measure(n, seed, options) for seed in seeds]))
"""
_LIBRARIES = "import matplotlib.backends.backend_pdf, pydantic, scipy.fft, scipy.linalg, yaml"


def time_solves(bench: Bench, n: int, seeds: range, options: dict) -> np.ndarray:
    """The mean seconds and SRER."""
    request = json.dumps([n, list(seeds), options])
    return np.mean(json.loads(bench.python("-c", _SCRIPT, request).output), axis=0)


def solves(bench: Bench) -> Iterator[Row]:
    checked, bare = (time_solves(bench, 64, range(60), own)[0] for own in ({}, {"solver": "bayes"}))
    yield Row(
        "`solve(A, y, tau)` with its checks, over `bayes` alone",
        "2 times at most",
        f"{checked / bare:.1f} times ({1e3 * checked:.0f} against {1e3 * bare:.0f} ms)",
        checked / bare <= 2,
    )


def commands(bench: Bench) -> Iterator[Row]:
    config = str(ROOT / "configs" / "noisy.yaml")
    seconds = bench.bpr("run", config, "--jobs", "1", "--quiet").seconds
    share = bench.results("noisy").seconds.sum() / seconds
    case = "`bpr run configs/noisy.yaml --jobs 1`: the share that the solver takes"
    yield Row(case, "half or more", f"{share:.0%} of {seconds:.1f} s", share >= 0.5)
    turns = [(bench.bpr("predict", config), bench.python("-c", _LIBRARIES)) for _ in range(5)]
    whole, bare = np.median([[cost.seconds for cost in turn] for turn in turns], axis=0)
    case = "`bpr predict` of that with its figure, over importing its libraries"
    measured = f"{whole / bare:.1f} times ({whole:.1f} s)"
    yield Row(case, "1.5 times at most", measured, whole <= 1.5 * bare)
