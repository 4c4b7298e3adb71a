"""Intervals and paired differences, against scipy.stats on the rows of results.csv."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture
def tables(report, tmp_path):
    def tables(*overrides, **which):
        page = report("figures=none", *overrides, **which)
        names = "results", "summary", "comparisons"
        return *(pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in names), page

    return tables


def half_width(test):
    return np.ptp(test.confidence_interval(0.95)) / 2


def test_the_trial_is_the_unit_and_only_draws_that_both_finished_are_paired(tables, tmp_path):
    def failing(task):
        own = {"bpr": [(0, 0), (0, 1), (1, 0)], "twf": [(2, 1)]}[task.kind.split()[0]]
        return (task.trial, task.repeat) in own

    sweep = "trials=6", "noise={snr_db: [10, 20], repeats: 2}", "trace=true"
    results, summary, comparisons, page = tables(*sweep, done=slice(-3), failing=failing)
    assert summary.missing.sum() == 3 and summary.failed.sum() == 8
    results = results[results.status != "failed"]
    ends = pd.read_csv(tmp_path / "out" / "trace.csv").groupby(["snr_db", "solver"]).last()
    assert list(ends.srer_db_ci95) == pytest.approx(list(summary.srer_db_ci95))
    for row in summary.itertuples():
        own = results[(results.solver == row.solver) & (results.snr_db == row.snr_db)]
        for metric in "srer_db", "consistency", "crb_srer_db":
            test = stats.ttest_1samp(own.groupby("trial")[metric].mean(), 0)
            assert getattr(row, f"{metric}_ci95") == pytest.approx(half_width(test))

    assert " ".join(comparisons) == (
        "n m oversampling snr_db solver reference srer_db_difference srer_db_ci95 trials"
    )
    paired = results.pivot(index=["snr_db", "trial", "repeat"], columns="solver", values="srer_db")
    for row, shown in zip(comparisons.itertuples(), page.tables[1].rows, strict=True):
        means = paired.dropna().loc[row.snr_db].groupby("trial").mean()
        test = stats.ttest_rel(means.twf, means.bpr)
        assert (row.solver, row.reference, row.trials) == ("twf", "bpr", len(means))
        assert row.srer_db_difference == pytest.approx((means.twf - means.bpr).mean())
        assert row.srer_db_ci95 == pytest.approx(half_width(test))
        sure = "better" if test.statistic > 0 else "worse"
        assert shown[-1] == (sure if test.pvalue < 0.05 else "too few trials to say")


def test_one_trial_has_no_interval_however_many_repeats(tables):
    _, summary, comparisons, page = tables("trials=1", "noise={snr_db: 10, repeats: 3}")
    assert summary.filter(like="_ci95").isna().all(axis=None) and summary.srer_db_std.notna().all()
    assert comparisons.srer_db_ci95.isna().all() and comparisons.srer_db_difference.notna().all()
    assert page.tables[1].rows[0][-1] == "too few trials to say"


def test_nothing_is_compared_with_a_solver_that_failed_or_with_none(tables):
    comparisons = tables(failing=lambda task: task.kind.startswith("bpr"))[2]
    assert comparisons.filter(like="srer").isna().all(axis=None) and comparisons.trials[0] == 0
    assert tables("solvers=twf")[2].empty


def test_swept_options_meet_their_like_or_else_each_of_the_references(tables):
    swept = "[{name: bpr, iterations: [2, 3]}, {name: twf, iterations: [3, 2]}, altmin]"
    _, summary, found, _ = tables(f"solvers={swept}")
    assert list(found.solver) == ["twf", "twf", "altmin", "altmin"]
    assert list(found["reference.iterations"]) == [3, 2, 2, 3]
    means = summary.srer_db_mean.to_numpy()
    assert np.allclose(found.srer_db_difference, means[[2, 3, 4, 4]] - means[[1, 0, 0, 1]])
