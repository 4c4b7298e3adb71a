"""Solvers and instruments from other packages."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd

from experiments.plugin.bpr_ptychography import Scan
from tests.conftest import ROOT, TINY
from tests.core.problems import normal

EXAMPLE = ROOT / "experiments" / "plugin"


def install_example(bpr):
    groups = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    lines = [f"[{group}]\n{k}={v}\n" for group in groups for k, v in groups[group].items()]
    bpr.write("site/bpr_hinge-1.0.dist-info/METADATA", "Name: bpr-hinge\nVersion: 1.0\n")
    bpr.write("site/bpr_hinge-1.0.dist-info/entry_points.txt", "".join(lines))
    bpr.env["PYTHONPATH"] = str(bpr.folder / "site")
    return {path.stem: shutil.copy(path, bpr.folder / "site") for path in EXAMPLE.glob("*.py")}


def test_the_example_instrument_is_swept_simulated_and_solved(bpr):
    config, small = EXAMPLE / "ptychography.yaml", ["--set=signal.size=12", "--set=sensing.side=12"]
    assert "'scanning-ptychography' is not a known" in bpr("run", config, status=2).stderr
    source = install_example(bpr)["bpr_ptychography"]
    command = "run", config, *small, "--set=figures=none", "--out", "o", "--jobs", 1
    bpr(*command)
    assert (pd.read_csv(bpr.folder / "o" / "results.csv").srer_db > 18).all()

    np.save(bpr.folder / "probe.npy", np.exp(7j * np.random.default_rng(0).random((12, 12))))
    bpr("simulate", config, *small, "--set=sensing.probe=probe.npy", "--out", "scan.npz")
    assert "A" not in np.load(bpr.folder / "scan.npz")
    bpr("solve", "scan.npz", "--strict", "--out", "solved")
    assert json.loads((bpr.folder / "solved" / "solve.json").read_text())["srer_db"] > 15
    with open(source, "a") as file:
        file.write("# edited\n")
    assert "Recomputing 4 tasks" in bpr(*command, "--dry-run").stderr


def test_the_example_instrument_has_its_adjoint_and_its_diagonal():
    rng = np.random.default_rng(0)
    scan = Scan(normal(rng, (4, 5), True), (7, 6), 3)
    A, u = scan.matrix(), normal(rng, scan.shape[0], True)
    np.testing.assert_allclose(scan.adjoint(u), A.conj().T @ u)
    np.testing.assert_allclose(np.diag(scan.gram_diagonal()), A.conj().T @ A, atol=1e-9)


def test_the_example_plugin_runs_beside_built_in_solvers_and_its_edits_recompute(bpr):
    source = install_example(bpr)["bpr_hinge"]
    assert "step = 4 [a number] The step size." in bpr("list").stdout
    small = "--set=trials=2", "--set=signal.n=16", "--set=figures=none"
    command = "run", EXAMPLE / "compare.yaml", *small, "--out", "o", "--jobs", 1
    bpr(*command)
    summary = pd.read_csv(bpr.folder / "o" / "summary.csv", index_col=["solver", "oversampling"])
    assert summary.srer_db_mean["hinge", 20] > 18
    with open(source, "a") as file:
        file.write("# edited\n")
    assert "Recomputing 6 tasks" in bpr(*command, "--dry-run").stderr


def test_a_broken_plugin_harms_only_the_runs_that_name_it(bpr):
    bpr.install_test_solvers()
    listed = bpr("list")
    assert "awkward" in listed.stdout and "'unloadable'" in listed.stderr
    bpr.write("c.yaml", TINY + "solvers: [unloadable]")
    assert "line 4: solvers: the plugin 'unloadable'" in bpr("run", "c.yaml", status=2).stderr


def test_the_manuals_detector_meets_its_bound_in_a_sweep_and_passes_a_strict_solve(bpr):
    example = (ROOT / "docs" / "detectors.md").read_text("utf-8").split("```python\n")[1]
    bpr.write("site/counter.py", example.split("\nrng = ")[0])
    bpr.write("site/counter-1.0.dist-info/METADATA", "Name: counter\nVersion: 1.0\n")
    points = "[bpr_cli.detectors]\ncounter=counter:Counter"
    bpr.write("site/counter-1.0.dist-info/entry_points.txt", points)
    bpr.env["PYTHONPATH"] = str(bpr.folder / "site")
    settings = "trials: 4\nsignal: {n: 16}\ndetector: {kind: counter, gain: 3}\nfigures: none\n"
    bpr.write("c.yaml", settings + "solvers: [ml, bayes]")
    bpr("run", "c.yaml", "--out", "o", "--jobs", 1)
    rows = pd.read_csv(bpr.folder / "o" / "results.csv")
    assert abs((rows.srer_db - rows.crb_srer_db).mean()) < 2
    bpr("simulate", "c.yaml", "--out", "d.npz")
    assert "counter detector" in bpr("solve", "d.npz", "--strict").stdout
