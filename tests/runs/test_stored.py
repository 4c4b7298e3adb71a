"""What each released format stored still opens. Never regenerate the files in stored/."""

import json
import shutil

import pandas as pd
import pytest

from bpr_cli.runs.provenance import FORMAT_VERSION
from tests.conftest import ROOT
from tests.in_process import run


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, bpr):
    source = ROOT / "tests" / "runs" / "stored" / str(request.param)
    return shutil.copytree(source, bpr.folder / "old")


def test_a_report_rebuilds_every_stored_cell(bpr, stored):
    tables = {path: pd.read_csv(path) for path in stored.glob("*.csv")}
    assert len(tables) == 4
    for path in tables:
        path.unlink()
    assert "complete" in bpr("status", stored).stdout
    bpr("report", stored)
    for path, before in tables.items():
        pd.testing.assert_frame_equal(pd.read_csv(path)[before.columns], before, rtol=1e-12)
    assert "srer_db_ci95" in pd.read_csv(stored / "summary.csv")
    assert list(pd.read_csv(stored / "comparisons.csv").reference) == ["short"] * 2
    assert (stored / "figures" / "reconstruction.png").exists()


def test_the_stored_config_gives_the_papers_solver_the_same_numbers(bpr, stored):
    run(stored / "config.yaml", bpr.folder / "new", {"figures": "none"})
    old, new = (
        pd.read_csv(folder / "results.csv").query("solver_used == 'bpr'")
        for folder in (stored, bpr.folder / "new")
    )
    assert len(old) == 2 and list(new.srer_db) == pytest.approx(list(old.srer_db))


def test_the_config_that_made_a_run_still_has_its_folder(bpr, stored):
    stored.rename(bpr.folder / "run")
    bpr.write("example.yaml", "solvers: ml")
    assert not bpr("run", "example.yaml", "--out", "run", "--dry-run").stderr
    bpr("run", bpr.write("other.yaml", "solvers: ml"), "--out", "run", status=2)


def test_the_stored_problem_is_solved(bpr, stored):
    bpr("solve", stored / "problem.npz", "--out", "o")
    assert json.loads((bpr.folder / "o" / "solve.json").read_text())["srer_db"] > 20
