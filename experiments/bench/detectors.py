"""Mean accuracy with each detector, at n = 64 and m = 20n."""

from collections.abc import Iterator

import numpy as np

from bpr_cli import solve
from bpr_cli.core.vectors import srer_db
from experiments.bench.accuracy import TRIALS, at_least, listed
from experiments.bench.tools import Bench, Row

FLIP = 0.05
PHOTON = {"kind": "photon", "gain": 1.5, "dark": 0.01}
CASES: dict[str, tuple[dict, float | None]] = {
    "photon, gain 1.5, dark 0.01, 1 frame": (PHOTON, 16.4),
    "photon, gain 1.5, dark 0.01, 16 frames": (PHOTON | {"frames": 16}, 29.3),
    "quantiser, 2 bits, equiprobable": ({"kind": "quantiser", "bits": 2}, 35.7),
    "comparator, 5% flipped": ({"flip": FLIP}, None),
}


def accuracy(bench: Bench) -> Iterator[Row]:
    errors = []
    for index, (case, (detector, least)) in enumerate(CASES.items()):
        rows = bench.sweep(f"case{index}", trials=TRIALS, detector=detector, solvers=["bayes"])
        errors.append((rows.predicted_srer_db - rows.srer_db).mean())
        if least:
            yield at_least(f"`bayes`, {case}", least, rows.srer_db.mean())
    case = "predicted minus measured SRER in those three cases, and with 5% of the bits flipped"
    yield Row(case, "within 1 dB", listed(errors), max(map(abs, errors)) <= 1)
    flipped = np.mean([_with_untold_flips(seed) for seed in range(TRIALS)])
    yield at_least("`ml`, 5% of the bits flipped, and not told so", 22, float(flipped))


def _with_untold_flips(seed: int) -> float:
    """A config would tell the solver its detector's flip rate."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((1280, 64)), rng.standard_normal(64)
    tau = 0.455 * x @ x
    bits = ((A @ x) ** 2 > tau) ^ (rng.random(1280) < FLIP)
    return srer_db(solve(A, bits, tau, "ml").x, x)
