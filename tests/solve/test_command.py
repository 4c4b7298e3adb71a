"""bpr solve and bpr simulate."""

import json

import numpy as np
import pandas as pd
import pytest

from bpr_cli import solve
from bpr_cli.core.vectors import srer_db
from tests.conftest import TINY
from tests.in_process import run


def outcome(bpr, out="o"):
    folder = bpr.folder / out
    return np.load(folder / "estimate.npy"), json.loads((folder / "solve.json").read_text())


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("p.npz", "noise: {snr_db: [20, 30]}"),
        ("p.mat", "sensing: masked-fourier"),
        ("p.h5", "sensing: complex-gaussian\nthreshold: adaptive"),
    ],
)
def test_an_exported_problem_is_the_one_that_a_run_solves(bpr, name, settings):
    run(bpr.write("c.yaml", f"{TINY}solvers: [twf]\n{settings}"), out=bpr.folder / "run")
    bpr("simulate", "c.yaml", "--trial", 1, "--out", name)
    bpr("solve", name, "--solver", "twf", "--set", "check=false", "--out", "o")
    _, found = outcome(bpr)
    assert found["field"] == "real"
    assert found["srer_db"] == pytest.approx(float(bpr.results("run").srer_db[1]), abs=1e-3)


def test_simulate_keeps_a_different_file_and_exports_patches_as_columns(bpr):
    bpr.write("c.yaml", "solvers: ml\nsignal: {kind: image, size: 8, patch: 4}")
    for _ in range(2):
        assert "y (320 × 4)" in bpr("simulate", "c.yaml", "--out", "p.mat").stdout
    assert "--force" in bpr("simulate", "c.yaml", "--trial", 1, "--out", "p.mat", status=2).stderr
    bpr("solve", "p.mat", "--set", "prior=smooth", "--set", "shape=4x4", "--out", "o")
    assert outcome(bpr)[1]["srer_db"] > 24


def test_text_files_give_the_apis_estimate_and_every_output(bpr, problem):
    A, y, tau, _ = problem
    pd.DataFrame(A.T).to_csv(bpr.folder / "A.csv", sep=";", decimal=",")
    np.savetxt(bpr.folder / "y.txt", y > 0, "%d")
    done = bpr("solve", "--matrix", "A.csv", "--bits", "y.txt", "--threshold", tau)
    assert "passed every check" in done.stdout and "was turned" in done.stderr
    estimate, found = outcome(bpr, "results/solve-y")
    assert estimate == pytest.approx(solve(A, y, tau).x)
    assert pd.read_csv(bpr.folder / "results/solve-y/estimate.csv").x.to_numpy() == pytest.approx(
        estimate
    )
    assert found["trusted"] and found["converged"] and found["solver"] == "bayes"
    page = (bpr.folder / "results/solve-y/report.html").read_text("utf-8")
    assert "data:image/png" in page and "bpr solve --matrix A.csv" in page


def test_columns_are_solved_apart_and_a_dead_one_spoils_no_other(bpr, problem):
    A, y, tau, x = problem
    bits = np.column_stack([y, np.ones(400), (A @ x[::-1]) ** 2 > 2 * tau, np.full(400, np.nan)])
    bits[bits == 0], bits[:5, 0] = -1, np.nan
    np.savez(bpr.folder / "p.npz", A=A, y=bits, tau=[tau, tau, 2 * tau, tau])
    done = bpr("solve", "p.npz", "--out", "o")
    assert "Do not trust 2 of the 4 columns" in done.stdout and "405 of 1600" in done.stderr
    estimates, found = outcome(bpr)
    assert srer_db(estimates[:, 0], x) > 24 and srer_db(estimates[:, 2], x[::-1]) > 24
    assert not estimates[:, [1, 3]].any()
    assert [column["trusted"] for column in found["columns"]] == [True, False, True, False]


def test_no_threshold_leaves_the_scale_unknown(bpr, problem):
    A, y, _, x = problem
    np.savez(bpr.folder / "p.npz", A=A, y=y, x=x)
    assert "unknown without a threshold" in bpr("solve", "p.npz", "--out", "o").stdout
    found = outcome(bpr)[1]
    assert found["srer_db"] is None and found["srer_scaled_db"] > 24


def test_unmasked_fourier_data_is_no_success(bpr):
    bpr.write("c.yaml", "solvers: bpr\nsignal: {n: 16}\nsensing: oversampled-fourier")
    bpr("simulate", "c.yaml", "--out", "p.npz")
    done = bpr("solve", "p.npz", "--out", "o")
    assert "Do not trust" in done.stdout and "predicted SRER" not in done.stdout
    assert "Do not trust" in (bpr.folder / "o" / "report.html").read_text("utf-8")


def test_a_different_result_is_replaced_only_by_force(bpr, problem):
    A, y, tau, x = problem
    np.savez(bpr.folder / "p.npz", A=A, y=y, tau=tau)
    for _ in range(2):
        bpr("solve", "p.npz", "--out", "o")
    before, _ = outcome(bpr)
    assert "--force" in bpr("solve", "p.npz", "--out", "o", "--solver", "twf", status=2).stderr
    assert (outcome(bpr)[0] == before).all()
    np.save(bpr.folder / "x.npy", x)
    assert "--force" in bpr("solve", "p.npz", "--truth", "x.npy", "--out", "o", status=2).stderr
    np.save(bpr.folder / "o" / "estimate.npy", 2 * before)
    assert "--force" in bpr("solve", "p.npz", "--out", "o", status=2).stderr
    bpr("solve", "p.npz", "--out", "o", "--solver", "twf", "--force")
    assert outcome(bpr)[1]["solver"] == "twf"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--solver", "mle"], "--solver: 'mle' is not a known solver. Did you mean 'ml'?"),
        (
            ["--set", "hold_out=0.1"],
            "--set hold_out: not an option of auto. Did you mean 'holdout'?",
        ),
        (["--set", "noise_std=known"], "--set noise_std"),
        (["--bits", "p.npz:Y"], "A (400 × 12)"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(bpr, problem, arguments, expected):
    A, y, tau, _ = problem
    np.savez(bpr.folder / "p.npz", A=A, y=y, tau=tau)
    assert expected in bpr("solve", "p.npz", *arguments, status=2).stderr
    assert not (bpr.folder / "results").exists()


def test_the_transmission_matrix_data(bpr, outside_data):
    data = outside_data / "SGMG.mat"
    sources = "--matrix", f"{data}:SG", "--bits", f"{data}:MG"
    bpr("solve", *sources, "--binarise", "amplitudes", "--out", "o")
    estimates, found = outcome(bpr)
    assert estimates.shape == (16, 64)
    assert found["holdout_accuracy"] >= 0.925
