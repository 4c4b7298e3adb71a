"""Solvers from other packages."""

import shutil
import tomllib

import pandas as pd

from tests.conftest import ROOT, TINY

EXAMPLE = ROOT / "experiments" / "plugin"


def test_the_example_plugin_runs_beside_built_in_solvers_and_its_edits_recompute(bpr):
    entry_points = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"][
        "entry-points"
    ]
    ((group, points),) = entry_points.items()
    bpr.write("site/bpr_hinge-1.0.dist-info/METADATA", "Name: bpr-hinge\nVersion: 1.0\n")
    bpr.write(
        "site/bpr_hinge-1.0.dist-info/entry_points.txt", f"[{group}]\nhinge={points['hinge']}"
    )
    source = shutil.copy(EXAMPLE / "bpr_hinge.py", bpr.folder / "site")
    bpr.env["PYTHONPATH"] = str(bpr.folder / "site")

    assert "step = 4 [a number] The step size." in bpr("list").stdout
    command = (
        "run",
        EXAMPLE / "compare.yaml",
        "--out",
        "o",
        "--set",
        "trials=2",
        "--set",
        "signal.n=16",
    )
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
