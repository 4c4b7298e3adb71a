"""Calls from Python, timed in this checkout and in release 1.0 by turns."""

import json
from collections.abc import Iterator

import numpy as np

from experiments.bench.tools import Bench, Row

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
ROUNDS = 3


def _compare(bench: Bench, case: str, aim: float, n: int, count: int, **options: object) -> Row:
    found: list[list] = [[], []]
    for turn in range(ROUNDS):
        request = json.dumps([n, list(range(turn * count, (turn + 1) * count)), options])
        for rows, side in zip(found, (bench.released(), bench), strict=True):
            rows += json.loads(side.python("-c", _SCRIPT, request).output)
    (old, old_srer), (new, srer) = np.mean(found, axis=1)
    speed = f"{aim:g} times faster" if aim > 1 else "a tenth slower at most"
    return Row(
        f"{case}, against release 1.0",
        f"{speed}, losing 0.1 dB at most",
        f"{old / new:.2f} times as fast ({1e3 * new:,.0f} ms), {srer - old_srer:+.2f} dB",
        old / new >= aim and srer - old_srer >= -0.1,
    )


def solves(bench: Bench) -> Iterator[Row]:
    yield _compare(bench, "`solve(A, y, tau)` with its checks", 2, 64, 40)
    for solver in ("bayes", "ml"):
        yield _compare(bench, f"`solve` with `{solver}`", 1 / 1.1, 64, 100, solver=solver)


def adaptive(bench: Bench) -> Iterator[Row]:
    case = "adaptive thresholds at n = 512, with the decoding"
    yield _compare(bench, case, 4, 512, 1, adaptive=True)
