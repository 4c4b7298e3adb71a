"""Counts of photons, bins and flipped bits, from Python and through the commands."""

import json

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from bpr_cli import Comparator, InputError, Iterate, Photon, Quantiser, Solver, solve
from bpr_cli.core.operators import layout
from bpr_cli.core.vectors import srer_db
from tests.conftest import TINY
from tests.core.problems import normal, unit
from tests.in_process import run
from tests.solve.test_command import outcome

EDGES = [0.10, 0.45, 1.32]


def draw(seed=0, complex_rows=False, complex_x=False, n=24):
    rng = np.random.default_rng(seed)
    A, x = normal(rng, (20 * n, n), complex_rows), unit(normal(rng, n, complex_x))
    return A, x, np.abs(A @ x) ** 2, rng


def clicks(intensity, rng, gain=1.5, dark=0.01, frames=16):
    return rng.binomial(frames, 1 - np.exp(-gain * intensity - dark))


@pytest.mark.parametrize("fields", [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("kind", ["photon", "quantiser"])
def test_recovers_forecasts_and_trusts(kind, fields, monkeypatch):
    A, x, intensity, rng = draw(0, *fields, n=16)
    y, detector = clicks(intensity, rng), Photon(gain=1.5, dark=0.01, frames=16)
    if kind == "quantiser":
        y, detector = np.digitize(intensity, EDGES), Quantiser(edges=EDGES)
    field = "complex" if fields[1] else "real"
    result = solve(A, y, detector=detector, field=field)
    srer = srer_db(result.x, x)
    assert srer > 21 and result.predicted_srer_db == pytest.approx(srer, abs=3)
    assert result.trusted and result.detector == kind
    assert not solve(A, rng.permutation(y), detector=detector, field=field).trusted
    for name, least in (("twf", 15), ("altmin", 15), ("phaselift", 8)):
        assert srer_db(solve(A, y, None, name, detector=detector, field=field).x, x) > least
    monkeypatch.setattr(layout, "SMALL_ENTRIES", 0)
    free = solve(aslinearoperator(A), y, detector=detector, field=field, check=False)
    assert free.solver == "ml" and srer_db(free.x, x) > srer - 2


def test_a_quantiser_of_one_bit_is_a_comparator_and_two_edges_gain_more():
    A, x, intensity, _ = draw()
    for name in ("bpr", "ml", "bayes", "twf"):
        bits = solve(A, intensity > 0.45, 0.45, name).x
        one = solve(A, intensity > 0.45, None, name, detector=Quantiser(edges=[0.45])).x
        two = solve(A, np.digitize(intensity, EDGES), None, name, detector=Quantiser(edges=EDGES)).x
        assert srer_db(one, bits) > 60 and srer_db(two, x) > srer_db(bits, x) + 3


@pytest.mark.parametrize("name", ["ml", "bayes"])
def test_rates_that_are_not_given_are_learnt(name):
    A, x, intensity, rng = draw(n=64)
    dark = solve(
        A, clicks(intensity, rng, dark=0.2), None, name, detector=Photon(gain=1.5, frames=16)
    )
    assert dark.learnt["dark"] == pytest.approx(0.2, abs=0.03) and srer_db(dark.x, x) > 24
    flipped = (intensity > 0.45) ^ (rng.random(len(A)) < 0.05)
    result = solve(A, flipped, 0.45, name)
    assert result.learnt["flip"] == pytest.approx(0.05, abs=0.02) and srer_db(result.x, x) > 20
    assert "flip rate" in str(result) and "\n" in repr(result)
    told = solve(A, flipped, 0.45, name, detector=Comparator(flip=0.05))
    assert not told.learnt and srer_db(told.x, x) > 20


def test_a_gain_may_vary_or_be_unknown():
    A, x, intensity, rng = draw()
    gain = rng.uniform(0.2, 5, len(A))
    y = clicks(intensity, rng, gain).astype(float)
    y[:9] = np.nan
    assert srer_db(solve(A, y, detector=Photon(gain=gain, frames=16)).x, x) > 25
    unknown = solve(A, clicks(intensity, rng), detector=Photon(frames=16))
    assert not unknown.scale_known and np.linalg.norm(unknown.x) == pytest.approx(1)
    assert srer_db(unknown.x, x) > 25


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda A, y: solve(A, y, detector=Photon(frames=2)), "from 0 to 2. Set frames"),
        (lambda A, y: solve(A, y / 2, detector=Photon(frames=3)), "not a count of clicks"),
        (lambda A, y: solve(A, y - 1, detector=Quantiser(edges=EDGES)), "-1 in position"),
        (lambda A, y: solve(A, y + 1, detector=Quantiser(edges=EDGES)), "Bins count from 0"),
        (lambda A, y: solve(A, y), "give a detector"),
        (lambda A, y: solve(A, y, 0.4, detector=Photon(frames=3)), "has no threshold"),
        (lambda A, y: solve(A, y, noise_std=1, detector=Photon(frames=3)), "no Gaussian noise"),
        (lambda A, y: solve(A, y, detector=Photon(gain=[1, 2], frames=3)), "gain: there are 2"),
        (lambda A, y: solve(A, y, detector="quantiser"), "edges: a bin means nothing"),
        (lambda A, y: solve(A, y, detector="foton"), "Did you mean 'photon'"),
        (lambda A, y: solve(A, y, None, "bpr", detector=Photon(frames=3)), "can: phaselift, twf"),
        (lambda A, y: solve(A, y, None, "onebit-gd", detector=Quantiser(edges=EDGES)), "can: bpr"),
        (lambda A, y: Quantiser(edges=[0.1, 0.5, 0.4]), "must rise, but 0.4 follows 0.5"),
        (lambda A, y: Quantiser(edges=[0, 1, np.inf]), "only the edges between"),
        (lambda A, y: Quantiser(edges=EDGES, bits=3), "3 bits need 7"),
        (lambda A, y: Quantiser(bits=9), "at most 8"),
        (lambda A, y: Quantiser(edges="0,1 0,5"), "not valid here"),
        (lambda A, y: Photon(gain=[1, 0]), "0 in position 2"),
        (lambda A, y: Photon(gain=-1), "out of range"),
        (lambda A, y: Photon(frame=3), "Did you mean 'frames'"),
        (lambda A, y: Comparator(flip=0.5), "below 0.5"),
    ],
)
def test_bad_input_says_why(call, expected):
    A, _, intensity, _ = draw()
    with pytest.raises(InputError, match=expected):
        call(A, np.digitize(intensity, EDGES))


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ("p.mat", "detector: {kind: photon, gain: [2, 1], dark: 0.1, frames: 200}"),
        ("p.npz", "detector: {kind: quantiser, bits: 3, levels: lloyd-max}\nnoise: {snr_db: 30}"),
        ("p.h5", "detector: {flip: 0.03}\nnoise: {snr_db: 20}\nthreshold: adaptive"),
    ],
)
def test_an_exported_problem_carries_its_detector(bpr, file, settings):
    run(bpr.write("c.yaml", f"{TINY}solvers: [ml]\n{settings}"), bpr.folder / "run", quiet=True)
    bpr("simulate", "run/config.yaml", "--out", file)
    bpr("solve", file, "--solver", "ml", "--out", "o")
    row = bpr.results("run").iloc[0]
    assert outcome(bpr)[1]["srer_db"] == pytest.approx(float(row.srer_db), abs=0.3)
    assert float(row.crb_srer_db) == pytest.approx(float(row.srer_db), abs=7)


def test_each_patch_of_an_image_has_its_own_edges(bpr):
    bpr.write(
        "c.yaml", "solvers: ml\nsignal: {kind: image, size: 8, patch: 4}\ndetector: quantiser"
    )
    assert "quantiser_edges (3 × 4)" in bpr("simulate", "c.yaml", "--out", "p.mat").stdout
    bpr("solve", "p.mat", "--out", "o")
    assert outcome(bpr)[1]["srer_db"] > 30


def test_a_detector_is_described_by_flags_or_by_a_file(bpr):
    A, x, intensity, rng = draw()
    gain = rng.uniform(0.5, 2, len(A))
    y, bins = clicks(intensity, rng, gain), np.digitize(intensity, EDGES)
    np.savez(bpr.folder / "p.npz", A=A, y=y, x=x, bins=bins)
    assert "detector=photon" in bpr("solve", "p.npz", status=2).stderr
    bpr.write("lab/gain.csv", "\n".join(map(str, gain)))
    bpr.write("lab/spad.yaml", "detector: {kind: photon, gain: gain.csv, frames: 8}")
    refused = bpr("solve", "p.npz", "--instrument", "lab/spad.yaml", status=2).stderr
    assert "p.npz:y" in refused and "Set frames, now 8" in refused
    bpr(
        "solve",
        "p.npz",
        "--instrument",
        "lab/spad.yaml",
        "--set",
        "detector.frames=16",
        "--out",
        "o",
    )
    assert outcome(bpr)[1]["srer_db"] > 25
    flags = "--set", "detector=quantiser", "--set", f"detector.edges={EDGES}"
    bpr("solve", "p.npz", "--bits", "p.npz:bins", *flags, "--out", "q")
    assert json.loads((bpr.folder / "q" / "solve.json").read_text())["srer_db"] > 30
    assert "no threshold" in bpr("solve", "p.npz", *flags, "--threshold", 1, status=2).stderr


def test_a_learnt_dark_rate_counts_in_the_checks_and_a_given_flip_rate_is_kept():
    A, x, intensity, rng = draw(n=8)
    y = clicks(intensity, rng, gain=0.3, dark=0.5, frames=50)
    told, learnt = (
        solve(A, y, detector=Photon(gain=0.3, dark=d, frames=50)) for d in (0.5, "auto")
    )
    assert learnt.holdout_accuracy == pytest.approx(told.holdout_accuracy, abs=0.05)
    assert learnt.consistency == pytest.approx(told.consistency, abs=0.05) and not learnt.warnings
    flipped = (intensity > 0.45) ^ (rng.random(len(A)) < 0.05)
    none, some = (solve(A, flipped, 0.45, detector=Comparator(flip=f)).x for f in (0, "auto"))
    assert srer_db(some, x) > srer_db(none, x) + 3


def test_detectors_compare_by_their_values():
    assert len({Quantiser(edges=EDGES), Quantiser(edges=np.array(EDGES)), Quantiser(bits=2)}) == 2


def test_a_plugin_keeps_options_whose_names_solve_has_too():
    class Own(Solver):
        name = "own"
        invert: bool = False
        detector: str = ""

        def iterate(self, problem, rng):
            yield Iterate(x * (self.invert and self.detector == "mine"))

    A, x, intensity, _ = draw()
    assert solve(A, intensity > 0.45, 0.45, Own, invert=True, detector="mine").consistency == 1


@pytest.mark.parametrize(("frames", "trusted"), [(16, True), (32, False), (64, False)])
def test_counts_that_do_not_follow_the_stated_counter_are_not_trusted(frames, trusted):
    for seed in range(4):
        A, _, intensity, rng = draw(seed, n=16)
        result = solve(A, clicks(intensity, rng), detector=Photon(gain=1.5, frames=frames))
        assert result.trusted is trusted and ("do not follow" in str(result)) is not trusted


def test_a_count_of_minus_one_is_dead_and_a_skipped_edge_shows(bpr):
    A, _, intensity, rng = draw()
    y = np.where(np.arange(len(A)) < 9, -1, clicks(intensity, rng))
    np.savez(bpr.folder / "p.npz", A=A, y=y, photon_frames=16, bins=np.digitize(intensity, EDGES))
    bpr("solve", "p.npz", "--out", "o")
    assert outcome(bpr)[1]["dead_readings"] == 9
    bpr.write("e.csv", "about 0.1\n0.45\n1.32\n")
    flags = "--bits", "p.npz:bins", "--set", "detector={kind: quantiser, edges: e.csv}"
    assert "edges were read as 0.45, 1.32" in bpr("solve", "p.npz", *flags, status=2).stderr
