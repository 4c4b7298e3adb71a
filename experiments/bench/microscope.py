"""The microscope: its pictures against the published method's, and what they cost."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from math import log
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image
from scipy import fft
from scipy.io import loadmat
from skimage.data import camera

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.inference.solver import Iterate, run_solver
from bpr_cli.core.instruments import FourierPtychographicMicroscope
from bpr_cli.core.instruments.fpm.operator import Windows
from bpr_cli.core.instruments.fpm.stack import microscope_of
from bpr_cli.core.instruments.fpm.sweeps import sweep, uniform
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.simulation.scenario import NO_DATA
from bpr_cli.core.solvers.fpm import Fpm
from bpr_cli.core.vectors import srer_db
from experiments.bench.tools import ROOT, Bench, Cost, Row

LIKENESS = {"red": 0.95, "blue": 0.88}
REFERENCE_SWEEPS, DECAY = 15, 0.95
FRAMES, SIDE, UPSAMPLING = 225, 128, 4
MOST_FFTS, MOST_MEGABYTES = 1500, 1000
SMALL_SIDE, LARGE_SIDE = 64, 200  # ten times the pixels
SLACK = 1.5
EXAMPLE = ROOT / "configs" / "microscope.yaml"


def _sensing(**options: Any) -> dict[str, Any]:
    """The instrument of the blood smears."""
    leds = {"rows": 15, "columns": 15, "pitch": 4e-3, "height": 90.88e-3} | options.pop("leds", {})
    optics = {"wavelength": 630e-9, "na": 0.1, "pixel": 1.845e-6, "upsampling": UPSAMPLING}
    return {"kind": FourierPtychographicMicroscope.name, **optics, "leds": leds} | options


def _least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(20):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _bare_fft() -> float:
    stack = np.ones((FRAMES, SIDE, SIDE), np.complex64)
    return _least_seconds(lambda: fft.fft2(stack))


def _cost_row(case: str, cost: Cost) -> Row:
    ffts = cost.seconds / _bare_fft()
    measured = f"{ffts:,.0f} FFTs ({cost.seconds:.0f} s), {cost.megabytes:.0f} MB"
    is_met = ffts <= MOST_FFTS and cost.megabytes <= MOST_MEGABYTES
    return Row(case, f"{MOST_FFTS:,} FFTs of the stack, 1 GB", measured, is_met)


def _unquantised(sensing: dict[str, Any], amplitudes: np.ndarray) -> np.ndarray:
    """The baseline's sweeps on the recorded amplitudes, at the stated geometry."""
    described = FourierPtychographicMicroscope.parse(
        {key: sensing[key] for key in sensing.keys() - {"kind"}}
    )
    operator = described.operator_for((SIDE, SIDE), NO_DATA)
    windows = Windows(operator.optics, operator.frame_shape, operator.object_shape)
    spectrum = uniform(windows, amplitudes[0].mean())
    for number in range(REFERENCE_SWEEPS):
        sweep(windows, spectrum, lambda k, _: amplitudes[k], range(FRAMES), DECAY**number)
    return np.abs(operator.image(spectrum))


def real_frames(bench: Bench) -> Iterator[Row]:
    """Likeness is the correlation with the amplitude that the unquantised frames give."""
    if not (folder := os.environ.get("BPR_TEST_DATA")):
        print("Skipped: BPR_TEST_DATA names no folder with the blood smears.", file=sys.stderr)
        return
    for colour, least in LIKENESS.items():
        path = Path(folder, f"bloodsmear_{colour}.mat").absolute()
        file = loadmat(path, squeeze_me=True)
        offsets = {f"offset_{axis}": 1e-3 * float(file[f"{axis}int"]) for axis in "xy"}
        sensing = _sensing(
            wavelength=float(file["wlength"]), defocus=float(file["z"]), leds=offsets
        )
        (bench.folder / "scope.yaml").write_text(yaml.safe_dump({"sensing": sensing}))
        reference = _unquantised(sensing, np.moveaxis(file["imlow_HDR"], -1, 0))
        likeness, held, costs = {}, {}, {}
        for solver in ("auto", "qfp"):
            out = bench.folder / f"{colour}-{solver}"
            frames = "--bits", f"{path}:imlow_HDR", "--binarise", "amplitudes"
            options = "--solver", solver, "--out", str(out), "--quiet"
            costs[solver] = bench.bpr("solve", "--instrument", "scope.yaml", *frames, *options)
            amplitude = np.abs(np.load(out / "estimate.npy")).ravel()
            likeness[solver] = np.corrcoef(amplitude, reference)[0, 1]
            held[solver] = json.loads((out / "solve.json").read_text())["holdout_accuracy"]
        ours, theirs = likeness.values()
        case = f"{colour} blood smear cut at its medians: likeness of `fpm`"
        yield Row(case, f"{least} or more", f"{ours:.3f}", ours >= least)
        yield Row("that of `qfp`", "lower", f"{theirs:.3f}", theirs < ours)
        measured = "{:.1%} and {:.1%}".format(*held.values())
        yield Row(
            "held-out bits that they predict", "`fpm` more", measured, held["auto"] > held["qfp"]
        )
        yield _cost_row("`bpr solve` on those frames, with its checks", costs["auto"])


def simulated(bench: Bench) -> Iterator[Row]:
    """Most of the error lies at frequencies that no frame sees, and only a prior can fill those."""
    cells = load_experiment(EXAMPLE).grid.cells
    (block,) = cells[0].scenario.blocks(0, 0)
    operator = microscope_of(block.problem)
    seen = Windows(operator.optics, operator.frame_shape, operator.object_shape).coverage() > 0
    parts = {"at the frequencies that the instrument sees": seen, "at all frequencies": seen | True}
    with one_blas_thread():
        found = [run_solver(c.solver, block.problem, np.random.default_rng(0)).x for c in cells]
    truth = operator.spectrum(block.truth)
    for name, part in parts.items():
        qfp, fpm, tv = (srer_db(operator.spectrum(x)[part], truth[part]) for x in found)
        measured = f"{fpm - qfp:.1f} dB, and {tv - qfp:.1f} dB with `tv` (`qfp` has {qfp:.1f} dB)"
        case = f"`fpm` over `qfp` on the shipped example, {name}"
        yield Row(case, "3 dB or more", measured, fpm - qfp >= 3)


def _config(bench: Bench, side: int) -> str:
    Image.fromarray(camera()).resize((side * UPSAMPLING,) * 2).save(bench.folder / f"{side}.png")
    signal = yaml.safe_load(EXAMPLE.read_text("utf-8"))["signal"]
    signal |= {"source": f"{side}.png", "size": "none"}
    return bench.config(f"side{side}", signal=signal, sensing=_sensing(), solvers=["fpm"])


def _seconds_per_iteration(config: Path) -> float:
    """The median, which leaves out the work before the first step and between rounds."""
    (block,) = load_experiment(config).grid.cells[0].scenario.blocks(0, 0)
    moments = []

    def observe(_: Iterate) -> None:
        moments.append(time.process_time())

    with one_blas_thread():
        run_solver(
            Fpm(refine=False, iterations=40), block.problem, np.random.default_rng(0), observe
        )
    return float(np.median(np.diff(moments)))


def cost(bench: Bench) -> Iterator[Row]:
    costs = {}
    for side in (SMALL_SIDE, SIDE, LARGE_SIDE):
        bench.bpr("simulate", _config(bench, side), "--out", f"{side}.npz")
        costs[side] = bench.bpr("solve", f"{side}.npz", "--quiet")
    yield _cost_row(f"`bpr solve` on {FRAMES} simulated frames of {SIDE} × {SIDE}", costs[SIDE])
    ratio = _seconds_per_iteration(bench.folder / f"side{SIDE}.yaml") / (2 * _bare_fft())
    case = "an iteration of `fpm` over its bare FFTs, one each way"
    yield Row(case, "about 2 times", f"{ratio:.1f} times", ratio <= 2.2)
    small, large, pixels = costs[SMALL_SIDE], costs[LARGE_SIDE], (LARGE_SIDE / SMALL_SIDE) ** 2
    law = pixels * log(LARGE_SIDE) / log(SMALL_SIDE)
    seconds, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
    yield Row(
        f"growth of the microscope's time and memory from {SMALL_SIDE}² to {LARGE_SIDE}² pixels",
        f"at most about {law:.0f} (n log n) and {pixels:.0f} times",
        f"{seconds:.1f} and {memory:.1f} times ({large.seconds:.0f} s, {large.megabytes:.0f} MB)",
        seconds <= SLACK * law and memory <= SLACK * pixels,
    )
