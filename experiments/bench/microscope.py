"""The microscope: its pictures against the published method's, and what they cost."""

import json
import os
import sys
import tarfile
import time
from collections.abc import Callable, Iterator, Sequence
from math import log
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image
from scipy import fft
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter
from scipy.stats import variation
from skimage.data import camera

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.inference.solver import Iterate, run_solver
from bpr_cli.core.instruments import FourierPtychographicMicroscope
from bpr_cli.core.instruments.fpm.operator import Windows, image_of, spectrum_of
from bpr_cli.core.instruments.fpm.stack import microscope_of
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.solvers.fpm import Fpm
from bpr_cli.core.vectors import srer_db
from experiments.bench.tools import ROOT, Bench, Cost, Row
from tests.microscope.slides import photographed

LEAST_LIKENESS, CONTRASTS = 0.88, (0.8, 1.25)
COUNTS = 3000  # in bright field, on clear glass
REFERENCE_SWEEPS, DECAY = 15, 0.95
FRAMES, SIDE, UPSAMPLING = 225, 128, 4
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


def _cost_row(case: str, bench: Bench, cost: Cost, arguments: Sequence[str]) -> Row:
    before = bench.released("1.1").bpr(*arguments)
    seconds, memory = cost.seconds / before.seconds, cost.megabytes / before.megabytes
    # The manual shows the measured column alone, and compares with no earlier release.
    target = f"under 2 times release 1.1's; they are {seconds:.1f} and {memory:.1f} times"
    measured = f"{cost.seconds:.0f} s, {cost.megabytes:.0f} MB"
    return Row(f"{case}: time and memory", target, measured, max(seconds, memory) < 2)


def _gerchberg_saxton(sensing: dict[str, Any], intensities: np.ndarray) -> np.ndarray:
    """Sweeps on the unquantised frames, at the stated geometry."""
    options = {key: sensing[key] for key in sensing.keys() - {"kind"}}
    operator = FourierPtychographicMicroscope.parse(options).for_frames(intensities.shape[1:])
    windows = Windows(operator.optics, operator.frame_shape, operator.signal_shape)
    amplitudes = np.sqrt(intensities.clip(0)).astype(np.float32)
    spectrum = np.zeros(windows.shape, np.complex64)
    spectrum[windows.shape[0] // 2, windows.shape[1] // 2] = amplitudes[0].mean()
    for number in range(REFERENCE_SWEEPS):
        windows.sweep(spectrum, lambda k, _: amplitudes[k], range(len(amplitudes)), DECAY**number)
    return image_of(spectrum)


def _solve(
    bench: Bench, frames: np.ndarray, sections: dict[str, Any], *options: str
) -> tuple[np.ndarray, dict[str, Any]]:
    """The picture and the record of `bpr solve`. By default the frames are cut at their medians."""
    np.save(bench.folder / "frames.npy", frames)
    (bench.folder / "scope.yaml").write_text(yaml.safe_dump(sections))
    cut = () if "detector" in sections else ("--binarise", "intensities")
    files = "--instrument", "scope.yaml", "--bits", "frames.npy", "--out", "out", "--force"
    bench.bpr("solve", *files, *cut, *options, "--quiet")
    record = json.loads((bench.folder / "out" / "solve.json").read_text())
    return np.load(bench.folder / "out" / "estimate.npy"), record


def _bar(side: int) -> np.ndarray:
    slide, middle = np.ones((side, side), complex), side // 2
    slide[middle - 80 : middle + 80, middle - 16 : middle + 16] = 0
    return slide


def slides(bench: Bench) -> Iterator[Row]:
    """81 photographed frames of 64 × 64. Those of a camera have shot noise."""
    case, blurred = photographed(), photographed(defocus=110e-6)
    times = np.where(case.optics.is_dark, 30.0, 1.0)
    np.savetxt(bench.folder / "times.csv", times)
    rng = np.random.default_rng(0)
    even, uneven = (rng.poisson(COUNTS * case.frames * t) for t in (1, times[:, None, None]))

    def row(
        name: str,
        least: float,
        frames: np.ndarray,
        *options: str,
        may_refuse: bool = False,
        **sections: Any,
    ) -> tuple[Row, float]:
        x, record = _solve(bench, frames, {"sensing": case.sensing} | sections, *options)
        detail, is_trusted = case.detail(x), bool(record["trusted"])
        target = f"{least:.1f} dB, {'or not' if may_refuse else 'and'} trusted"
        measured = f"{detail:.1f} dB, {'' if is_trusted else 'not '}trusted"
        return Row(name, target, measured, detail >= least if is_trusted else may_refuse), detail

    first, one_bit = row("detail from a photographed slide's one-bit frames", 8.5, case.frames)
    yield first
    yield row("110 µm out of focus, not stated", 8, blurred.frames)[0]
    name = "a black level of 100, and dark field exposed 30 times as long, both stated"
    yield row(name, 8, uneven + 100, camera={"black": 100, "exposure": "times.csv"})[0]
    yield row("a gamma of 2.2, not stated", 6, case.frames ** (1 / 2.2))[0]
    yield row("that black level, not stated", 3, even + 100, may_refuse=True)[0]
    yield row("those exposures, not stated", 3, uneven, may_refuse=True)[0]
    yield row("three bits", one_bit + 1, case.frames, "--bit-depth", "3")[0]
    peer = case.detail(_gerchberg_saxton(case.sensing, case.frames))
    name = f"unquantised frames, where Gerchberg-Saxton has {peer:.1f} dB"
    yield row(name, max(12, peer), case.frames, detector="linear")[0]

    bar = photographed(slide=_bar)
    amplitude = np.abs(_solve(bench, bar.frames, {"sensing": bar.sensing})[0])
    ratio = amplitude[bar.truth == 0].mean() / amplitude[bar.truth == 1].mean()
    yield Row(
        "an opaque bar over clear glass, in amplitude",
        "0.25 or less",
        f"{ratio:.2f}",
        ratio <= 0.25,
    )


def real_frames(bench: Bench) -> Iterator[Row]:
    """Likeness is the correlation with the amplitude that the unquantised frames give."""
    if not (folder := os.environ.get("BPR_TEST_DATA")):
        print("Skipped: BPR_TEST_DATA names no folder with the real frames.", file=sys.stderr)
        return
    for colour in ("red", "blue"):
        path = Path(folder, f"bloodsmear_{colour}.mat").absolute()
        file = loadmat(path, squeeze_me=True)
        offsets = {f"offset_{axis}": 1e-3 * float(file[f"{axis}int"]) for axis in "xy"}
        sensing = _sensing(
            wavelength=float(file["wlength"]), defocus=float(file["z"]), leds=offsets
        )
        (scope := bench.folder / "scope.yaml").write_text(yaml.safe_dump({"sensing": sensing}))
        reference = np.abs(_gerchberg_saxton(sensing, np.moveaxis(file["imlow_HDR"], -1, 0) ** 2.0))
        frames = "--bits", f"{path}:imlow_HDR", "--binarise", "amplitudes"
        arguments, held = ("solve", "--instrument", str(scope), *frames, "--quiet"), {}
        for solver in ("qfp", "auto"):
            out = bench.folder / f"{colour}-{solver}"
            cost = bench.bpr(*arguments, "--solver", solver, "--out", str(out))
            held[solver] = json.loads((out / "solve.json").read_text())["holdout_accuracy"]
        amplitude = np.abs(np.load(out / "estimate.npy"))
        contrast = variation(amplitude, axis=None) / variation(reference, axis=None)
        likeness = np.corrcoef(amplitude.ravel(), reference.ravel())[0, 1]
        case = f"{colour} blood smear cut at its medians: contrast over Gerchberg-Saxton's"
        yield Row(case, "0.8 to 1.25", f"{contrast:.2f}", CONTRASTS[0] <= contrast <= CONTRASTS[1])
        yield Row("its likeness", "0.88 or more", f"{likeness:.3f}", likeness >= LEAST_LIKENESS)
        case, measured = "held-out bits that `qfp` and `fpm` predict", "{:.1%} and {:.1%}"
        yield Row(case, "`fpm` more", measured.format(*held.values()), held["auto"] > held["qfp"])
        yield _cost_row("`bpr solve` on those frames", bench, cost, (*arguments, "--out", colour))
    yield _phase_target(bench, Path(folder, "phase_target.tar.gz"))


def _phase_target(bench: Bench, archive: Path) -> Row:
    with tarfile.open(archive) as files:
        names = [name for name in files.getnames() if name.endswith(".TIF")]
        images = {name: np.array(Image.open(files.extractfile(name) or "")) for name in names}
    frames = np.array([images[name] for name in sorted(names, key=lambda n: (len(n), n))])
    leds = {"rings": [1, 8, 12, 16, 24, 32], "pitch": 9e-3, "height": 0.11, "rotation": 90}
    sensing = _sensing(wavelength=523e-9, pixel=1e-6, upsampling=2) | {"leds": leds}
    x, record = _solve(bench, frames, {"sensing": sensing}, "--crop", "400:592,448:640")
    focused = sensing | {"defocus": record["refinements"].get("defocus", 0.0)}
    reference = _gerchberg_saxton(focused, frames[:, 400:592, 448:640] - 2.0)
    fine = [np.angle(v * gaussian_filter(v, 8).conj()).ravel() for v in (x, reference)]
    found = np.corrcoef(fine)[0, 1]
    case = "a real phase target, focus not stated: its fine phase's correlation with that peer's"
    return Row(case, "0.5 or more", f"{found:.2f}", found >= 0.5)


def simulated(bench: Bench) -> Iterator[Row]:
    """Most of the error lies at frequencies that no frame sees, and only a prior can fill those."""
    cells = load_experiment(EXAMPLE).grid.cells
    (block,) = cells[0].scenario.blocks(0, 0)
    operator = microscope_of(block.problem)
    seen = Windows(operator.optics, operator.frame_shape, operator.signal_shape).coverage() > 0
    parts = {"at the frequencies that the instrument sees": seen, "at all frequencies": seen | True}
    with one_blas_thread():
        found = [run_solver(c.solver, block.problem, np.random.default_rng(0)).x for c in cells]
    truth = spectrum_of(block.truth.reshape(seen.shape))
    for name, part in parts.items():
        spectra = (spectrum_of(x.reshape(seen.shape)) for x in found)
        qfp, fpm, tv = (srer_db(spectrum[part], truth[part]) for spectrum in spectra)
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
    case = f"`bpr solve` on {FRAMES} simulated frames of {SIDE} × {SIDE}"
    yield _cost_row(
        case, bench, costs[SIDE], ["solve", str(bench.folder / f"{SIDE}.npz"), "--quiet"]
    )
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
