"""Whole images behind phase masks: accuracy, and time and memory against their size and FFTs."""

import time
from collections.abc import Iterator
from math import log

import numpy as np
from PIL import Image
from scipy import fft
from skimage.data import camera

from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import ROUGH_SMOOTHING, Search
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.operators.fourier import MaskedFourier
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import intensity
from experiments.bench.accuracy import at_least
from experiments.bench.tools import Bench, Cost, Row

MASKS = 20
SIDES = 324, 1024  # ten times the pixels
# Growth up to this factor above the expected law counts as following it.
SLACK = 1.5


def _settings(bench: Bench, side: int, masks: int | list[int]) -> dict:
    source = bench.folder / f"camera{side}.png"
    Image.fromarray(camera()).resize((max(side, 512),) * 2).save(source)
    return {
        "trials": 1,
        "signal": {"kind": "image", "source": str(source), "size": side, "patch": "none"},
        "sensing": {"kind": "masked-fourier", "masks": "phase", "oversampling": masks},
    }


def run_ml(bench: Bench, side: int) -> tuple[Cost, float]:
    """The cost of the whole command, and the SRER."""
    config = bench.config(f"side{side}", **_settings(bench, side, MASKS), solvers=["ml"])
    return bench.bpr("run", config, "--quiet"), bench.results(f"side{side}").srer_db[0]


def total_variation(bench: Bench) -> Iterator[Row]:
    solvers = ["ml", {"name": "ml", "label": "tv", "prior": "tv"}]
    rows = bench.sweep("tv", **_settings(bench, 128, [4, 20]) | {"trials": 3}, solvers=solvers)
    means = rows.groupby(["solver", "oversampling"]).srer_db.mean()
    for masks, least in ((4, 11), (20, 4)):
        case = f"the gain of `tv` on plain `ml`, `camera` at 128 × 128, {masks} phase masks"
        yield at_least(case, least, means["tv", masks] - means["ml", masks])


def whole_image(bench: Bench) -> Iterator[Row]:
    runs = {side: run_ml(bench, side) for side in (SIDES[0], 512, SIDES[1])}
    yield at_least("`ml`, whole `camera` at 512 × 512, 20 phase masks", 25.5, runs[512][1])
    cost = runs[512][0]
    measured = f"{cost.seconds:.0f} s and {cost.megabytes:.0f} MB"
    yield Row("`bpr run` of that", "500 MB at most", measured, cost.megabytes <= 500)
    (small, _), (large, _) = (runs[side] for side in SIDES)
    pixels = (SIDES[1] / SIDES[0]) ** 2
    law = pixels * log(SIDES[1]) / log(SIDES[0])
    seconds, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
    yield Row(
        f"the growth of its time and memory from {SIDES[0]} to {SIDES[1]} a side",
        f"about {law:.0f} (n log n) and {pixels:.0f} times",
        f"{seconds:.1f} and {memory:.1f} times",
        seconds <= SLACK * law and memory <= SLACK * pixels,
    )
    ratio = _iteration_over_ffts(512)
    case = "an iteration of `ml` at 512 × 512, over the bare single-precision FFTs in it"
    yield Row(case, "1.5 at most", f"{ratio:.2f}", ratio <= 1.5)


def _iteration_over_ffts(side: int) -> float:
    rng = np.random.default_rng(0)
    A = MaskedFourier(np.exp(2j * np.pi * rng.random((MASKS, side, side))))
    seen = intensity(A.forward(camera().ravel() / 255))
    level = np.broadcast_to(np.median(seen), seen.shape)
    problem = Problem(A, np.where(seen > level, 1.0, -1.0), level, "real", (side, side))
    frame = np.ones((side, side), np.complex64)
    with one_blas_thread():
        search = Search(Likelihood(problem, None))
        start = search.at(search.spectral_start)
        ratios = []
        for _ in range(5):
            started = time.perf_counter()
            steps = sum(1 for _ in search.descend(start, ROUGH_SMOOTHING, 1e-3))
            solving, started = time.perf_counter() - started, time.perf_counter()
            for _ in range(2 * MASKS * steps):
                fft.fft2(frame, norm="ortho", overwrite_x=True)
            ratios.append(solving / (time.perf_counter() - started))
    return float(np.median(ratios))
