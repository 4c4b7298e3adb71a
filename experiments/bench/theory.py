"""State evolution against the measured mean of bayes, and what it costs a run."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.simulation.evaluation import evaluate
from bpr_cli.runs.plan import Plan
from experiments.bench.tools import Bench, Row

# One trial spreads by about 0.7 dB at this n, so a mean is good to about 0.15 dB.
N, TRIALS = 256, 24
CASES: dict[str, dict[str, Any]] = {
    "comparator": {},
    "comparator, input SNR 20 dB": {"noise": {"snr_db": 20}},
    "comparator, 5% of the bits flipped": {"detector": {"flip": 0.05}},
    "quantiser, 3 bits": {"detector": {"kind": "quantiser", "bits": 3}},
    "photon counter, 16 frames": {
        "detector": {"kind": "photon", "gain": 1.5, "dark": 0.01, "frames": 16}
    },
}


def against_bayes(bench: Bench) -> Iterator[Row]:
    common = {"signal": {"n": N}, "sensing": {"oversampling": [6, 10, 20]}, "solvers": ["bayes"]}
    for index, (name, config) in enumerate(CASES.items()):
        rows = bench.sweep(f"case-{index}", trials=TRIALS, **common, **config)
        gap = (rows.theory_srer_db - rows.srer_db).groupby(rows.oversampling).mean()
        case = f"theory minus `bayes`, {name}, n = {N}, m = 6n, 10n, 20n"
        measured = ", ".join(f"{value:.2f}" for value in gap) + " dB"
        yield Row(case, "within 0.5 dB", measured, gap.abs().max() <= 0.5)


def cost(bench: Bench) -> Iterator[Row]:
    """The worst kind of grid, on which no two points share any of the work."""
    name = bench.config(
        "grid",
        threshold=np.linspace(0.1, 2, 50).round(3).tolist(),
        noise={"snr_db": list(range(40))},
        solvers=["bayes"],
    )
    experiment = load_experiment(bench.folder / name)
    cells, started = experiment.grid.cells, time.process_time()
    Plan.of(experiment)
    planned = time.process_time()
    for cell in (some := cells[::49]):
        evaluate(cell.scenario, cell.solver, 0, 0, False)
    ratio = (planned - started) / len(cells) / ((time.process_time() - planned) / len(some))
    case = (
        f"planning {len(cells):,} grid points with their theory, over one trial of `bayes` at each"
    )
    yield Row(case, "under 0.2", f"{ratio:.2f}", ratio < 0.2)
