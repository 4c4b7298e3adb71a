"""How often a trusted result is much worse than its forecast, over a mix of awkward problems."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bpr_cli import solve
from bpr_cli.core.vectors import gaussian, srer_db
from experiments.bench.tools import Bench, Row

PROBLEMS = 1200
Draw = Callable[[np.random.Generator, int, int], np.ndarray]


def _masked_fourier(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    masks = rng.integers(0, 2, (m // n, 1, n))
    return (np.fft.fft(np.eye(n)) * masks).reshape(-1, n)


def _sparse(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.standard_normal(n) * (rng.permutation(n) < rng.integers(3, 7))


MATRICES: dict[str, Draw] = {
    "gaussian": lambda rng, m, n: rng.standard_normal((m, n)),
    "complex": lambda rng, m, n: gaussian(rng, (m, n), True),
    "0/1": lambda rng, m, n: rng.integers(0, 2, (m, n)) * 1.0,
    "±1": lambda rng, m, n: rng.choice([-1.0, 1.0], (m, n)),
    "few ones": lambda rng, m, n: (rng.random((m, n)) < 0.2) * 1.0,
    "off centre": lambda rng, m, n: rng.standard_normal((m, n)) + 3,
    "heavy tails": lambda rng, m, n: rng.standard_t(2, (m, n)),
    "uneven rows": lambda rng, m, n: rng.standard_normal((m, n)) * rng.lognormal(size=(m, 1)),
    "uneven columns": lambda rng, m, n: rng.standard_normal((m, n)) * np.geomspace(1, 0.05, n),
    "masked Fourier": _masked_fourier,
}
SIGNALS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "gaussian": lambda rng, n: rng.standard_normal(n),
    "positive": lambda rng, n: rng.random(n),
    "sparse": _sparse,
    "sparse and positive": lambda rng, n: np.abs(_sparse(rng, n)),
    "entries over decades": lambda rng, n: rng.standard_normal(n) * rng.lognormal(0, 2, n),
}
# Repeats make the ordinary choice the commonest.
CHOICES: dict[str, list[Any]] = {
    "matrix": [*MATRICES, "0/1", "±1"],
    "signal": list(SIGNALS),
    "n": [16, 32, 32],
    "oversampling": [6, 10, 20, 20, 40],
    "quantile": [0.04, 0.2, 0.5, 0.5, 0.5, 0.5, 0.9],
    "snr_db": [np.inf, np.inf, np.inf, 30, 15],
    "flip": [0, 0, 0, 0, 0.02],
}


def draw_problem(seed: int, **fixed: Any) -> tuple[dict[str, Any], dict, np.ndarray]:
    """The choices made, the arguments of `solve`, and the truth."""
    rng = np.random.default_rng(seed)
    case = {key: values[rng.integers(len(values))] for key, values in CHOICES.items()} | fixed
    m, n = case["oversampling"] * case["n"], case["n"]
    A, x = MATRICES[case["matrix"]](rng, m, n), SIGNALS[case["signal"]](rng, n)
    clean = np.abs(A @ x) ** 2
    # Just above any tie, as a level that is set to a recorded median is.
    tau = max(np.quantile(clean, case["quantile"]), 1e-3 * clean.mean()) * (1 + 1e-9)
    noise = rng.standard_normal(m) * np.sqrt(np.mean(clean**2) / 10 ** (case["snr_db"] / 10))
    bits = (clean + noise > tau) ^ (rng.random(m) < case["flip"])
    return case, {"A": A, "y": bits, "threshold": tau, "field": "real"}, x


def outcomes(seeds: range, **fixed: Any) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        case, arguments, x = draw_problem(seed, **fixed)
        if np.ptp(arguments["y"] * 1):
            result = solve(**arguments)
            verdict = {"trusted": bool(result.trusted), "forecast": result.predicted_srer_db}
            rows.append(case | verdict | {"seed": seed, "srer": srer_db(result.x, x)})
    return pd.DataFrame(rows)


def awkward_mix(bench: Bench) -> Iterator[Row]:
    """Its seeds are not those on which the checks were developed, which are below 10,000."""
    rows = outcomes(range(10_000, 10_000 + PROBLEMS))
    trusted = rows[rows.trusted]
    misled = (trusted.forecast - trusted.srer > 5).mean()
    case = (
        f"trusted results whose forecast is over 5 dB too high, in {len(rows):,} awkward problems"
    )
    yield Row(case, "under 1.5%", f"{misled:.1%} of {len(trusted)}", misled < 0.015)
    kept = rows[rows.srer > 18].trusted.mean()
    yield Row("results above 18 dB there that are trusted", "85%", f"{kept:.1%}", kept >= 0.85)
