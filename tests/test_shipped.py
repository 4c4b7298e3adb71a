"""The shipped configs at a small size, and the claims drawn from them."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.claims import FAILS, HOLDS, UNDECIDED, claims_table, judge
from tests.conftest import ROOT
from tests.in_process import run

MAKEFILE = (ROOT / "Makefile").read_text().replace("\\\n", "")
PAPER, BEYOND = map(str.split, re.findall(r"^(?:PAPER|BEYOND) := (.*)", MAKEFILE, re.M))
SMALL = {
    "image": {"signal.size": 16},
    "whole-image": {"signal.size": 16},
    "microscope": {"signal.size": 64, "sensing.leds.rows": 3, "sensing.leds.columns": 3},
    "slide": {"signal.size": 64, "sensing.leds.rows": 3, "sensing.leds.columns": 3},
    "bit-depth": {"detector.bits": [1, 2], "noise.snr_db": [20, np.inf]},
    "bits-per-reading": {"detector.0.bits": [1, 2], "noise.snr_db": 20},
    "photons": {"detector.gain": [1, 10]},
    "crb": {"noise.repeats": 1},
    "thresholds": {"sensing.oversampling": [8, 10], "noise.snr_db": 40},
    "phase-transition": {"sensing.oversampling": [2, 8], "threshold.level": [0.3, 0.5]},
}


def run_small(folder, name):
    small = {"solvers.iterations": 10} | SMALL.get(name, {})
    if "signal.size" not in small:
        small = small | {"trials": 2 if name in PAPER else 1, "signal.n": 12}
    finished = run(ROOT / "configs" / f"{name}.yaml", folder / name, small)
    png, pdf = ({p.stem for p in folder.glob(f"{name}/figures/*.{end}")} for end in ("png", "pdf"))
    assert png == pdf != set() and finished.results.srer_db.notna().all()


def test_make_knows_every_config():
    assert {path.stem for path in (ROOT / "configs").iterdir()} == {*PAPER, *BEYOND}


@pytest.mark.parametrize("name", BEYOND)
def test_a_config_beyond_the_paper_runs_and_draws(tmp_path, name):
    run_small(tmp_path, name)


def test_the_papers_configs_run_and_the_verdicts_follow_their_tables(tmp_path):
    for name in PAPER:
        run_small(tmp_path, name)
    path = tmp_path / "oversampling" / "results.csv"
    rows = pd.read_csv(path)
    for srer, verdict in (([24, 24.01], FAILS), ([24.9, 24.91], HOLDS), ([23, 24], UNDECIDED)):
        rows.assign(srer_db=np.take(srer, rows.trial)).to_csv(path, index=False)
        verdicts = claims_table(tmp_path).set_index("claim").verdict
        assert verdicts["Nearly 25 dB at m = 20n"] == verdict
    assert list(verdicts).count("not judged") == 2


def test_a_verdict_is_students_test_and_one_trial_decides_nothing():
    for margins in np.random.default_rng(0).normal(np.linspace(-3, 3, 40), size=(5, 40)).T:
        test = stats.ttest_1samp(margins, 0)
        sure = HOLDS if test.statistic > 0 else FAILS
        assert judge(pd.Series(margins)) == (sure if test.pvalue < 0.05 else UNDECIDED)
    assert judge(pd.Series([-9.0])) == UNDECIDED
    assert judge(pd.DataFrame({"sure": [5, 5.01], "open": [-1, 1]})) == UNDECIDED


def test_peppers_is_read_from_its_file(tmp_path, outside_data):
    small = {"signal.size": 32, "sensing.oversampling": 20, "figures": "none"}
    source = {"signal.source": outside_data / "peppers.png"}
    finished = run(ROOT / "configs" / "image.yaml", tmp_path, small | source)
    assert (finished.results.psnr_db > 25).all()
