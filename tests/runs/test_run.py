"""What a run writes, and when it reuses what is there."""

import json
import os
import pty
import shutil
import termios

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT, TINY
from tests.in_process import run

SWEEP = (
    TINY + "noise: {snr_db: [10, inf], repeats: 2}\nsolvers: [{name: ml, iterations: 9}, auto]\n"
)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A finished run of SWEEP on one worker."""
    folder = tmp_path_factory.mktemp("reference")
    (folder / "c.yaml").write_text(SWEEP)
    return run(folder / "c.yaml", folder / "run", jobs=1).directory


def test_tables_agree_with_each_other_and_with_the_records(bpr):
    bpr.write("c.yaml", SWEEP + "trace: true")
    done = bpr("run", "c.yaml", "-j", 1)
    assert "SRER (dB)" in done.stdout and done.stdout.endswith("Results: results/c\n")
    assert "auto (bayes)" in done.stdout
    assert "16/16 tasks" in done.stderr and "\r" not in done.stderr
    folder = bpr.folder / "results" / "c"
    results, summary, trace = (
        pd.read_csv(folder / f"{n}.csv") for n in ("results", "summary", "trace")
    )
    assert " ".join(results.columns[:15]) == (
        "solver trial repeat n m oversampling snr_db srer_db srer_scaled_db consistency iterations "
        "seconds status crb_srer_db predicted_srer_db"
    )
    assert set(results[results.solver == "auto"].solver_used) == {"bayes"}
    assert (results.crb_srer_db.notna() == (results.snr_db == 10)).all()
    assert (results.srer_scaled_db >= results.srer_db).all()

    keys = ["snr_db", "solver"]
    groups, last = results.groupby(keys, sort=False).srer_db, trace.groupby(keys, sort=False).last()
    by_trial = (
        results.groupby([*keys, "trial"], sort=False).srer_db.mean().groupby(keys, sort=False)
    )
    assert list(summary["count"]) == [4] * 4
    for found, expected in (
        (summary.srer_db_mean, groups.mean()),
        (summary.srer_db_std, groups.std()),
        (summary.srer_db_trial_std, by_trial.std()),
        (last.srer_db_mean, groups.mean()),
        (last.srer_db_std, groups.std()),
    ):
        assert list(found) == pytest.approx(list(expected))

    with np.load(next(path for path in bpr.records(folder) if "-t0-r0" in path.name)) as record:
        error = min(np.sum((sign * record["estimate"] - record["truth"]) ** 2) for sign in (1, -1))
    assert np.isclose(results.srer_db, -10 * np.log10(error)).any()
    info = json.loads((folder / "run.json").read_text())
    assert (info["format_version"], info["state"], info["command"]) == (
        1,
        "complete",
        "bpr run c.yaml -j 1",
    )


def test_workers_shards_and_the_stored_config_give_the_same_table(bpr, reference):
    bpr.write("c.yaml", SWEEP)
    shutil.copytree(reference, bpr.folder / "one")
    bpr("run", "one/config.yaml", "--out", "two", "--jobs", 2)
    shards = [
        bpr.start("run", "c.yaml", "--out", "s", "--shard", f"{i}/2", "-j", 1) for i in (1, 2)
    ]
    for shard in shards:
        shard.communicate()
        assert shard.returncode == 0
    bpr("report", "s")
    assert bpr.results("one").equals(bpr.results("two"))
    assert bpr.results("one").equals(bpr.results("s"))
    assert "complete" in bpr("status", "s").stdout


def test_growing_a_sweep_reuses_every_record_and_changes_no_row(bpr, reference):
    shutil.copytree(reference, bpr.folder / "results" / "c")
    before = bpr.results("results/c")
    stamps = {path: path.stat().st_mtime_ns for path in bpr.records("results/c")}
    bpr.write(
        "c.yaml",
        "solvers: [twf, AUTO, {iterations: 9, name: ml, prior: none}]\ntrials: 3\n"
        "noise: {repeats: 2, snr_db: [inf, 20, 10.0]}\nsignal: {n: 8}\nfigures: none",
    )
    assert "16 done, 38 to do" in bpr("run", "c.yaml", "-j", 1).stderr
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    assert len(bpr.results("results/c").merge(before)) == len(before)
    run(bpr.folder / "c.yaml", bpr.folder / "fresh", jobs=1)
    assert bpr.results("fresh").equals(bpr.results("results/c"))
    assert "54 to do" in bpr("run", "c.yaml", "--force", "--dry-run").stdout
    traced = bpr("run", "c.yaml", "--set", "trace=true", "--out", "results/c", "--dry-run")
    assert "recorded no trace" in traced.stderr


def test_changed_input_recomputes_and_a_moved_one_does_not(bpr, capsys):
    bpr.write("c.yaml", "trials: 1\nfigures: none\nsolvers: twf\nsignal: {kind: file, path: x.csv}")
    bpr.write("x.csv", "1\n2\n-3\n")
    run(bpr.folder / "c.yaml", bpr.folder / "o")
    np.save(bpr.folder / "same.npy", [[1], [2], [-3]])
    moved = bpr("run", "c.yaml", "--out", "o", "--set", "signal.path=same.npy", "--dry-run")
    assert "0 to do" in moved.stdout
    bpr.write("x.csv", "1\n2\n-4\n")
    run(bpr.folder / "c.yaml", bpr.folder / "o")
    assert "input file has changed" in capsys.readouterr().err
    assert len(bpr.records("o")) == 2


def test_changed_code_recomputes_and_still_reports_on_the_old_run(bpr):
    copy = bpr.folder / "code" / "bpr_cli"
    shutil.copytree(ROOT / "bpr_cli", copy)
    bpr.env["PYTHONPATH"] = str(copy.parent)
    bpr.write("c.yaml", TINY + "solvers: twf")
    run(bpr.folder / "c.yaml", bpr.folder / "o", jobs=1)
    before = bpr.results("o")
    metrics = copy / "core" / "vectors.py"
    metrics.write_text(
        metrics.read_text("utf-8").replace("10 * np.log10", "20 * np.log10"), "utf-8"
    )
    (bpr.folder / "o" / "results.csv").unlink()
    bpr("report", "o")
    assert bpr.results("o").equals(before)
    assert "numerical code" in bpr("run", "c.yaml", "--out", "o", "-j", 1).stderr
    assert list(bpr.results("o").srer_db.astype(float)) == pytest.approx(
        list(2 * before.srer_db.astype(float))
    )
    assert len(bpr.records("o")) == 4


def test_a_dry_run_writes_nothing_and_overrides_get_their_own_folder(bpr):
    bpr.write("c.yaml", SWEEP)
    plain, first, second = (
        bpr("run", "c.yaml", "--dry-run", *more).stdout
        for more in ([], ["--set", "seed=1"], ["--set", "seed=2"])
    )
    assert "snr_db: 10, inf" in plain and "16 tasks" in plain
    assert len({text.split()[-1] for text in (plain, first, second)}) == 3
    assert os.listdir(bpr.folder) == ["c.yaml"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "absent.yaml"], "absent.yaml"),
        (["run", "c.yaml", "--set", "trials=0"], "out of range"),
        (["run", "c.yaml", "--out", "mine", "--force"], "not a run directory"),
        (["run", "c.yaml", "--out", "c.yaml/sub"], "not a folder"),
        (["run", "c.yaml", "--shard", "0/3"], "I from 1 to N"),
        (["run", "c.yaml", "--shard", "1/3", "--cluster", "c.yaml"], "exclude each other"),
        (["report", "mine"], "not a run directory"),
        (["status", "absent"], "does not exist"),
        (["report", "future"], "Upgrade bpr"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(bpr, arguments, expected):
    bpr.write("c.yaml", SWEEP)
    bpr.write("mine/run.json", '{"from": "another tool"}')
    bpr.write("future/plan.json", '{"format_version": 99, "cells": []}')
    before = sorted(bpr.folder.rglob("*"))
    assert expected in bpr(*arguments, status=2).stderr
    assert sorted(bpr.folder.rglob("*")) == before


def test_a_terminal_gets_a_bar(bpr):
    bpr.write("c.yaml", TINY + "solvers: twf")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    process = bpr.start("run", "c.yaml", "-j", 1, stderr=theirs)
    process.communicate()
    shown = os.read(ours, 65536).decode()
    os.close(ours)
    os.close(theirs)
    assert "task/s]" in shown


def test_a_large_task_gives_the_same_numbers_on_several_cores(bpr):
    signal = "signal: {kind: image, size: 165, patch: none}"
    sensing = "sensing: {kind: masked-fourier, masks: phase}"
    solvers = "solvers: {name: ml, iterations: 5}"
    bpr.write("c.yaml", f"trials: 1\nfigures: none\n{solvers}\n{signal}\n{sensing}")
    run(bpr.folder / "c.yaml", bpr.folder / "1")
    bpr("run", "c.yaml", "--jobs", 3, "--out", 3)
    assert bpr.results("1").equals(bpr.results("3"))
