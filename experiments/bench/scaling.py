"""How time and memory grow with the image, the workers and the number of tasks."""

from collections.abc import Iterator
from math import log

from PIL import Image
from skimage.data import camera

from experiments.bench.tools import Bench, Row

SIDES = 256, 810  # ten times the pixels
TASKS = 2_000, 20_000
# Growth up to this factor above the expected law counts as following it.
SLACK = 1.5


def whole_image(bench: Bench) -> Iterator[Row]:
    Image.fromarray(camera()).resize((SIDES[1],) * 2).save(bench.folder / "large.png")
    seconds, megabytes, srer = [], [], []
    for side, source in zip(SIDES, ("camera", "large.png"), strict=True):
        config = bench.config(
            f"side{side}",
            trials=1,
            signal={"kind": "image", "source": source, "size": side, "patch": "none"},
            sensing={"kind": "masked-fourier", "masks": "phase"},
            solvers=["ml"],
        )
        megabytes.append(bench.bpr("run", config, "--quiet").megabytes)
        row = bench.results(f"side{side}").iloc[0]
        seconds.append(row.seconds)
        srer.append(row.srer_db)
    case = "`ml`, whole `camera` at 256 × 256, 20 phase masks"
    yield Row(case, "25.5 dB or more", f"{srer[0]:.1f} dB", srer[0] >= 25.5)
    measured = f"{seconds[0]:.1f} s, {megabytes[0]:.0f} MB"
    is_met = seconds[0] <= 12 and megabytes[0] <= 500
    yield Row("its time and peak memory", "about 10 s, 500 MB", measured, is_met)
    pixels = (SIDES[1] / SIDES[0]) ** 2
    law = pixels * log(SIDES[1]) / log(SIDES[0])
    time, memory = seconds[1] / seconds[0], megabytes[1] / megabytes[0]
    yield Row(
        "their growth at ten times the pixels",
        f"about {law:.0f} (n log n) and {pixels:.0f} times",
        f"{time:.1f} and {memory:.1f} times",
        time <= SLACK * law and memory <= SLACK * pixels,
    )


def workers(bench: Bench) -> Iterator[Row]:
    """Long enough that the serial start and report, a few seconds, weigh little."""
    config = bench.config("long", trials=1500, solvers=["bpr"])
    one, two = (bench.bpr("run", config, "-q", "--force", "--jobs", n).seconds for n in "12")
    measured = f"{one / two:.2f} times ({one:.0f} against {two:.0f} s)"
    yield Row("two workers against one", "1.7 times faster", measured, one / two >= 1.7)


def runner(bench: Bench) -> Iterator[Row]:
    """The tasks do next to nothing, so that nearly all the time is the runner's."""
    costs = {}
    for count in TASKS:
        config = bench.config(
            f"tasks{count}",
            trials=count,
            signal={"n": 2},
            solvers=[{"name": "onebit-gd", "iterations": 1}],
        )
        run = "run", config, "--quiet", "--jobs", "1"
        costs["running", count] = bench.bpr(*run)
        costs["resuming", count] = bench.bpr(*run)
        costs["reporting", count] = bench.bpr("report", f"results/tasks{count}", "--quiet")
    few, many = TASKS
    each = 1e3 * (costs["running", many].seconds - costs["running", few].seconds) / (many - few)
    case = "time per trivial task, with its record and its rows"
    yield Row(case, "under 5 ms", f"{each:.1f} ms", each < 5)
    for step in ("running", "resuming", "reporting"):
        small, large = costs[step, few], costs[step, many]
        time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
        yield Row(
            f"{step} {many:,} tasks against {few:,}",
            "time and memory at most 10 times",
            f"{time:.1f} and {memory:.1f} times ({large.seconds:.0f} s, {large.megabytes:.0f} MB)",
            max(time, memory) <= many / few,
        )
