"""bpr predict, and the theory's column in a run."""

import subprocess
import sys

import pandas as pd
import pytest

from bpr_cli.config.experiment import load_experiment
from bpr_cli.runs.plan import Plan
from tests.conftest import ENVIRONMENT, ROOT
from tests.in_process import run


def predicted(bpr, config, *arguments):
    done = bpr("predict", bpr.write("c.yaml", config), "--out", "p", *arguments)
    return pd.read_csv(bpr.folder / "p" / "predicted.csv"), " ".join(done.stdout.split())


def test_a_run_and_a_prediction_agree_at_each_grid_point_in_the_configs_order(bpr):
    config = """
        trials: 1
        signal: {n: 8}
        sensing: [{oversampling: [20, 4]}, masked-fourier]
        solvers: [twf, {name: bpr, iterations: [2, 3]}]
    """
    table, said = predicted(bpr, config)
    assert list(table.oversampling) == [20, 4, 20] and "solvers.iterations" not in table
    assert list(table.theory_srer_db.round(1).fillna(-1)) == [27.2, 13.6, -1]
    assert "does not apply at 1 grid point: it needs independent Gaussian rows" in said
    assert (bpr.folder / "p" / "predicted.png").exists()
    finished = run(bpr.folder / "c.yaml", bpr.folder / "r", {"figures": "none"})
    column = finished.results.theory_srer_db
    assert column.equals(table.theory_srer_db.repeat(3).reset_index(drop=True))


def test_where_nothing_applies_it_says_why_and_leaves_no_old_figure(bpr):
    bpr.write("p/predicted.png", "")
    table, said = predicted(bpr, "signal: [{kind: image, size: 16}, sphere]\nthreshold: adaptive")
    assert table.theory_srer_db.isna().all() and "kind image" in said and "not adaptive" in said
    assert [path.name for path in (bpr.folder / "p").iterdir()] == ["predicted.csv"]


def test_the_figure_is_the_same_if_the_second_process_dies(bpr):
    predicted(bpr, "")
    script = """if True:
        import multiprocessing, sys
        import bpr_cli.report.prediction_figures
        assert not {"scipy", "pydantic"} & sys.modules.keys()
        from bpr_cli.cli import main
        start = multiprocessing.Process.start
        multiprocessing.Process.start = lambda self: (start(self), self.kill())
        main(["predict", "c.yaml", "--out", "alone"])
    """
    subprocess.run([sys.executable, "-c", script], cwd=bpr.folder, env=ENVIRONMENT, check=True)
    for name in "predicted.png", "predicted.pdf":
        assert (bpr.folder / "alone" / name).read_bytes() == (bpr.folder / "p" / name).read_bytes()


def test_another_prediction_is_not_replaced_silently(bpr):
    bpr.write("c.yaml", "figures: none")
    bpr.write("p/predicted.csv", "another")
    assert "replaces another prediction" in bpr("predict", "c.yaml", "--out", "p").stderr
    assert not bpr("predict", "c.yaml", "--out", "p").stderr


def test_it_says_where_a_blind_start_falls_short(bpr):
    config = "signal: {kind: sparse, n: 1000, nonzeros: 50}\nsensing: {oversampling: [1, 3]}"
    table, said = predicted(bpr, config)
    assert list(table.remark.fillna("")) == ["not from a blind start", ""]
    assert table.blind_srer_db[0] == 0 < table.theory_srer_db[0] and "blind start (dB)" in said


@pytest.mark.parametrize(
    ("config", "column", "key"),
    [("", "best_threshold", "threshold"), ("detector: photon", "best_gain", "detector.gain")],
)
def test_a_target_is_met_at_the_fewest_m_and_not_one_sooner(bpr, config, column, key):
    config += "\nsignal: {n: 100}\nfigures: none"
    found = predicted(bpr, config, "--target", 22)[0].iloc[0]
    assert found.best_m < 0.9 * found.fewest_m
    for m, setting in ((found.fewest_m, "seed=0"), (found.best_m, f"{key}={found[column]}")):
        sizes = f"sensing.oversampling=[{(m - 1) / 100}, {m / 100}]"
        experiment = load_experiment(bpr.folder / "c.yaml", [sizes, setting, "solvers=ml"])
        short, enough = (cell.theory_srer_db for cell in Plan.of(experiment).cells)
        assert short < 22 <= enough


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--target", "nan"], "give an SRER"),
        (["--set", "figures={kind: map, y: [n, snr_db]}"], "one y axis"),
        (["--set", "figures={kind: map, y: gain}"], "is not swept"),
    ],
)
def test_bad_input_writes_nothing(bpr, arguments, words):
    assert words in bpr("predict", ROOT / "configs" / "noisy.yaml", *arguments, status=2).stderr
    assert not list(bpr.folder.iterdir())
