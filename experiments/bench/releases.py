"""Speed against releases from the git history. The two sides take turns."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.bench.calls import time_solves
from experiments.bench.images import run_ml
from experiments.bench.tools import ROOT, Bench, Row

ROUNDS = 3


def _row(case: str, aim: float, old: float, new: float, gain_db: float) -> Row:
    return Row(
        f"{case}, against release 1.0",
        f"{aim:.2g} times as fast, losing 0.1 dB at most",
        f"{old / new:.2f} times ({new:.3g} against {old:.3g} s), {gain_db:+.2f} dB",
        old / new >= aim and gain_db >= -0.1,
    )


def noisy_config(bench: Bench) -> Iterator[Row]:
    configs = [bench.released().source / "configs" / "noisy.yaml"] * ROUNDS
    yield _row("`bpr run configs/noisy.yaml --jobs 1`", 3, *_run(bench, configs, "--jobs", "1"))


def all_configs(bench: Bench) -> Iterator[Row]:
    configs = sorted((bench.released().source / "configs").glob("*.yaml"))
    yield _row("`make figures`, per config that both have", 2.5, *_run(bench, configs))


def _run(bench: Bench, configs: list[Path], *flags: str) -> tuple[float, float, float]:
    """The mean seconds of each side, and the worst change in a solver's mean SRER."""
    seconds, changes = np.zeros(2), []
    for config in configs:
        srer = []
        for i, side in enumerate((bench.released(), bench)):
            seconds[i] += side.bpr("run", str(config), "--force", "--quiet", *flags).seconds
            srer.append(side.results(config.stem).groupby("solver").srer_db.mean())
        changes.extend(srer[1] - srer[0])
    return seconds[0] / len(configs), seconds[1] / len(configs), min(changes)


def predict(bench: Bench) -> Iterator[Row]:
    sides, config = (bench.released("1.1"), bench), str(ROOT / "configs" / "noisy.yaml")
    times = [[side.bpr("predict", config).seconds for side in sides] for _ in range(7)]
    old, new = np.median(times, axis=0)
    yield Row(
        "`bpr predict configs/noisy.yaml`, against release 1.1",
        "3 times as fast",
        f"{old / new:.2f} times ({new:.2f} against {old:.2f} s)",
        old / new >= 3,
    )


def solves(bench: Bench) -> Iterator[Row]:
    cases: list[tuple[str, float, int, int, dict]] = [
        ("`solve(A, y, tau)` with its checks", 2, 64, 40, {}),
        ("`solve` with `bayes`", 0.9, 64, 100, {"solver": "bayes"}),
        ("`solve` with `ml`", 0.9, 64, 100, {"solver": "ml"}),
        ("adaptive thresholds at n = 512, with the decoding", 4, 512, 1, {"adaptive": True}),
    ]
    for case, aim, n, count, options in cases:
        turns = [range(turn * count, (turn + 1) * count) for turn in range(ROUNDS)]
        sides = bench.released(), bench
        found = [[time_solves(side, n, seeds, options) for side in sides] for seeds in turns]
        (old, old_srer), (new, srer) = np.mean(found, axis=0)
        yield _row(case, aim, old, new, srer - old_srer)


def whole_image(bench: Bench) -> Iterator[Row]:
    (old, old_srer), (new, srer) = (run_ml(side, 512) for side in (bench.released(), bench))
    yield _row("`bpr run` of `ml` at 512 × 512", 3, old.seconds, new.seconds, srer - old_srer)
