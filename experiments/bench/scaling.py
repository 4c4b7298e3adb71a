"""How time and memory grow with the workers and the number of tasks."""

from collections.abc import Iterator

from experiments.bench.tools import Bench, Row

TASKS = 2_000, 20_000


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
