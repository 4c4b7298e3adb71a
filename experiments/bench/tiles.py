"""A wide field: what tiles cost in detail, and how the work grows with the area and the workers."""

from collections.abc import Iterator

import numpy as np
import yaml

from experiments.bench.tools import Bench, Cost, Row
from tests.microscope.instrument import cut, specimen
from tests.microscope.slides import Photographed, photographed

TILE = "tile=96"
SMALL_SIDE, LARGE_SIDE = 176, 557  # ten times the area


def _solve(bench: Bench, case: Photographed, *options: str) -> Cost:
    """From bits, so that tiles and the whole have the same thresholds."""
    bits, medians = cut(case.frames)
    np.save(bench.folder / "levels.npy", medians)
    np.save(bench.folder / "bits.npy", bits > 0)
    (bench.folder / "scope.yaml").write_text(yaml.safe_dump({"sensing": case.sensing}))
    files = "--instrument", "scope.yaml", "--bits", "bits.npy", "--threshold", "levels.npy"
    return bench.bpr("solve", *files, "--out", "out", "--force", "--quiet", *options)


def detail(bench: Bench) -> Iterator[Row]:
    case, found = photographed(side=224, leds=7, upsampling=3), []
    for tile in ("tile=none", TILE):
        _solve(bench, case, "--set", tile)
        found.append(case.detail(np.load(bench.folder / "out" / "estimate.npy")))
    whole, tiled = found
    name = "detail from 49 photographed frames of 224 × 224, solved whole"
    yield Row(name, "3 dB or more", f"{whole:.1f} dB", whole >= 3)
    target = "3 dB, and within 1 dB of the whole"
    yield Row("the same in tiles of 96", target, f"{tiled:.1f} dB", tiled >= max(3, whole - 1))
    np.save(bench.folder / "recorded.npy", case.frames)
    cutting = "--bits", "recorded.npy", "--binarise", "intensities", "--threshold", "median"
    _solve(bench, case, "--set", TILE, *cutting)
    own = case.detail(np.load(bench.folder / "out" / "estimate.npy"))
    yield Row(
        "with each tile cut at its own medians", target, f"{own:.1f} dB", own >= max(3, whole - 1)
    )


def _texture(side: int) -> np.ndarray:
    """Alike everywhere, so that every tile is as much work."""
    return specimen(side=side)


def growth(bench: Bench) -> Iterator[Row]:
    def cost(side: int, jobs: int) -> Cost:
        case = photographed(side=side, leds=7, upsampling=2, slide=_texture)
        return _solve(bench, case, "--set", TILE, "--jobs", str(jobs))

    small, large, shared = cost(SMALL_SIDE, 1), cost(LARGE_SIDE, 1), cost(LARGE_SIDE, 2)
    seconds, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
    yield Row(
        "time, and the largest process's memory, for ten times the area",
        "at most 12 and 1.5 times",
        f"{seconds:.1f} and {memory:.2f} times ({large.seconds:.0f} s, {large.megabytes:.0f} MB)",
        seconds <= 12 and memory <= 1.5,
    )
    gain = large.seconds / shared.seconds
    yield Row(
        "two workers against one, on those 49 tiles",
        "1.7 times faster",
        f"{gain:.2f} times",
        gain >= 1.7,
    )
