"""The verdict on instruments and detectors that are not quite what the solver is told."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from bpr_cli import Comparator, Linear, Photon, Quantiser, solve
from bpr_cli.core.analysis.metrics import srer_scaled_db
from bpr_cli.core.dataset import Setup
from bpr_cli.core.instruments import Masked
from bpr_cli.core.vectors import gaussian, srer_db
from experiments.bench.tools import Bench, Row
from experiments.plugin.bpr_ptychography import Ptychography

PROBLEMS = 400
INSTRUMENTS = ("real", "complex", "0/1", "phase masks", "binary masks", "padded masks", "scan")
DETECTORS = ("comparator", "comparator", "quantiser", "photon", "linear")
MISMATCHES = ("gain per frame", "background", "correlated noise", "miscalibrated A", "drift")
SIDE = 8


def _instrument(kind: str, rng: np.random.Generator) -> tuple[np.ndarray, Callable, np.ndarray]:
    """The array that describes it, what `solve` takes for such an array, and a signal."""
    count = int(rng.choice([12, 20, 32]))
    if kind in ("real", "complex", "0/1"):
        shape, is_complex = (count * 24, 24), kind == "complex"
        A = rng.integers(0, 2, shape) * 1.0 if kind == "0/1" else gaussian(rng, shape, is_complex)
        return A, np.asarray, gaussian(rng, (24,), is_complex)
    x = gaussian_filter(gaussian(rng, (SIDE, SIDE), True), 0.7) + 0.3
    if kind == "scan":
        scan = Ptychography(side=SIDE, step=2, probe="probe")
        return np.exp(2j * np.pi * rng.random((6, 6))), lambda a: Setup(scan.holding(a)), x
    uniform = rng.random((count // (1 + (kind == "padded masks")), SIDE, SIDE))
    masks = uniform.round() if kind == "binary masks" else np.exp(2j * np.pi * uniform)
    return masks, lambda a: Setup(Masked(masks="masks").holding(a)), x


def _light(kind: str, described: Any, x: np.ndarray) -> np.ndarray:
    """With a first axis over the frames. A matrix's rows are taken 24 at a time."""
    if not isinstance(described, Setup):
        return np.abs(described @ x).reshape(-1, 24) ** 2
    frame = {"scan": (6, 6), "padded masks": (12, 12)}.get(kind, (SIDE, SIDE))
    operator = described.instrument.for_frames(frame)
    return np.abs(operator.forward(x.ravel())).reshape(operator.readings_shape) ** 2


def draw_problem(seed: int) -> tuple[dict[str, Any], dict[str, Any], np.ndarray]:
    """The choices made, the arguments of `solve`, and the truth."""
    rng = np.random.default_rng(seed)
    kind, detector = rng.choice(INSTRUMENTS), rng.choice(DETECTORS)
    mismatch = rng.choice(MISMATCHES) if seed % 2 else "none"
    size = float(np.exp(rng.uniform(np.log(0.03), np.log(0.6))))
    array, describe, x = _instrument(kind, rng)
    error = size / 2 * gaussian(rng, array.shape, np.iscomplexobj(array))
    light = _light(kind, describe(array + error * (mismatch == "miscalibrated A")), x)
    typical, per_frame = float(np.median(light)), (-1,) + (1,) * (light.ndim - 1)
    if mismatch == "gain per frame":
        light *= np.exp(size * rng.standard_normal(len(light))).reshape(per_frame)
    elif mismatch == "drift":
        light *= np.linspace(1 - size, 1 + size, len(light)).reshape(per_frame)
    elif mismatch == "background":
        light += size * typical
    elif mismatch == "correlated noise":
        noise = gaussian_filter1d(rng.standard_normal(light.size), 8).reshape(light.shape)
        light += size * typical * noise / noise.std()
    if detector == "linear" or (detector != "photon" and rng.random() < 0.5):
        light += typical * rng.choice([0.03, 0.1, 0.3]) * rng.standard_normal(light.shape)

    edges = typical * np.array([0.35, 1, 2.2])
    clicks = rng.binomial(8, -np.expm1(-0.7 * light.clip(0) / typical))
    y, law = {
        "comparator": (light > typical * (1 + 1e-9), Comparator()),
        "quantiser": (np.searchsorted(edges * (1 + 1e-9), light), Quantiser(edges=edges)),
        "photon": (clicks, Photon(gain=0.7 / typical, frames=8)),
        "linear": (light, Linear()),
    }[detector]
    given = {"A": describe(array), "y": y if light.ndim == 3 else y.ravel(), "detector": law}
    case = {"instrument": kind, "detector": detector, "mismatch": mismatch, "size": size}
    return case, given | {"threshold": typical if law.takes_threshold else None}, x


def outcomes(seeds: range) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        case, arguments, x = draw_problem(seed)
        result = solve(**arguments)
        scores = {
            name: score(result.x.ravel(), x.ravel())
            for name, score in (("srer", srer_db), ("scaled", srer_scaled_db))
        }
        verdict = {"trusted": bool(result.trusted), "forecast": result.predicted_srer_db}
        rows.append(case | scores | verdict | {"seed": seed, "said": " ".join(result.warnings)})
    return pd.DataFrame(rows)


def mismatched_mix(bench: Bench) -> Iterator[Row]:
    """Its seeds are not those on which the checks were developed, which are below 10,000."""
    rows = outcomes(range(10_000, 10_000 + PROBLEMS))
    trusted, among = rows[rows.trusted], f"{len(rows)} problems, half of them with a mismatch"
    for score, words in (("srer", f"in {among}"), ("scaled", "there, apart from the scale")):
        misled = (trusted.forecast - trusted[score] >= 5).mean()
        case = f"trusted results that are 5 dB or more below their forecast {words}"
        yield Row(case, "under 1%", f"{misled:.1%} of {len(trusted)}", misled < 0.01)
    good = rows[rows.srer > 15]
    doubted = 1 - good.trusted.mean()
    case = "results above 15 dB there that are not trusted"
    yield Row(case, "under 10%", f"{doubted:.1%} of {len(good)}", doubted < 0.1)
