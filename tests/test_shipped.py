"""The shipped configs at a small size, and the claims drawn from them."""

import pandas as pd
import pytest

from experiments.claims import claims_table
from tests.conftest import ROOT

PAPER = [
    "oversampling",
    "baselines",
    "fourier",
    "noisy",
    "crb",
    "image",
    "momentum",
    "fourier-unmasked",
    "runtime",
]
BEYOND = ["solvers", "sparse", "whole-image", "thresholds", "bit-depth", "bits-per-reading"]
BEYOND += ["photons", "microscope", "phase-transition"]


def run_small(bpr, name):
    small = ["trials=1", "signal.size=16"] if "image" in name else ["trials=2", "signal.n=16"]
    if name == "microscope":
        small = ["signal.size=64", "sensing.leds.rows=3", "sensing.leds.columns=3"]
    small += {"crb": ["noise.repeats=2"], "thresholds": ["sensing.oversampling=[8, 10]"]}.get(
        name, []
    )
    if name == "phase-transition":
        small += ["sensing.oversampling=[2, 8]", "threshold.level=[0.3, 0.5]"]
    sets = [word for setting in small for word in ("--set", setting)]
    bpr("run", ROOT / "configs" / f"{name}.yaml", "--out", name, "--jobs", 1, *sets)
    figures = bpr.folder / name / "figures"
    assert (
        {path.stem for path in figures.glob("*.png")}
        == {p.stem for p in figures.glob("*.pdf")}
        != set()
    )
    assert pd.read_csv(bpr.folder / name / "results.csv").srer_db.notna().all()


def test_make_knows_every_config():
    makefile = (ROOT / "Makefile").read_text()
    assert f"PAPER := {' '.join(PAPER)}\nBEYOND := {' '.join(BEYOND)}\n" in makefile
    assert {path.stem for path in (ROOT / "configs").iterdir()} == {*PAPER, *BEYOND}


@pytest.mark.parametrize("name", BEYOND)
def test_a_config_beyond_the_paper_runs_and_draws(bpr, name):
    run_small(bpr, name)


def test_the_papers_configs_run_and_the_verdicts_follow_their_tables(bpr):
    for name in PAPER:
        run_small(bpr, name)
    path = bpr.folder / "oversampling" / "summary.csv"
    for srer, verdict in ((24.0, "no"), (24.9, "yes")):
        pd.read_csv(path).assign(srer_db_mean=srer).to_csv(path, index=False)
        table = claims_table(bpr.folder).set_index("claim")
        assert list(table.loc["Nearly 25 dB at m = 20n"][1:]) == [f"{srer} dB", verdict]
    assert list(table.holds).count("not judged") == 2


def test_peppers_is_read_from_its_file(bpr, outside_data):
    source = f"signal.source={outside_data / 'peppers.png'}"
    small = "--set", "signal.size=32", "--set", "sensing.oversampling=20", "--set", "figures=none"
    bpr("run", ROOT / "configs" / "image.yaml", "--out", "o", "--set", source, *small)
    assert (bpr.results("o").psnr_db.astype(float) > 25).all()
