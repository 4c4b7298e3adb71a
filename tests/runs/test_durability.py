"""Real signals, dying workers, full disks and damaged records."""

import json
import os
import resource
import signal

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

from bpr_cli.cli.run import status as status_command
from tests.conftest import TINY, is_gone, wait_for
from tests.in_process import run

SLOW = "trials: 6\nsignal: {n: 8}\nfigures: none\nsolvers: [{name: awkward, pause: 0.1}]"


def status_of(folder):
    """`bpr status`, without the start of a process."""
    return CliRunner().invoke(status_command, [str(folder)]).output


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.killpg, signal.SIGHUP, 130),
        (os.kill, signal.SIGTERM, 130),
        (os.kill, signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_a_signal_loses_no_finished_work_and_leaves_no_worker(bpr, send, number, status):
    bpr.install_test_solvers()
    stuck = "{name: awkward, pause: [600, 601, 602]}"
    bpr.write("c.yaml", TINY.replace("2", "1") + f"solvers: [twf, altmin, {stuck}]")
    process = bpr.start("run", "c.yaml", "--out", "o", "--jobs", 2)
    wait_for(lambda: len(bpr.records("o")) == 2)
    assert "2 done, 0 failed, 3 missing" in status_of(bpr.folder / "o")
    children = psutil.Process(process.pid).children(recursive=True)
    assert len(children) >= 2
    send(process.pid, number)
    _, err = process.communicate(timeout=60)
    assert process.returncode == status and "Traceback" not in err
    wait_for(lambda: all(map(is_gone, children)), 20)
    assert "2 done, 0 failed, 3 missing" in status_of(bpr.folder / "o")
    if status == 130:
        assert json.loads((bpr.folder / "o" / "run.json").read_text())["state"] == "interrupted"


def test_a_killed_run_resumes_to_the_same_table(bpr):
    bpr.install_test_solvers()
    bpr.write("c.yaml", SLOW)
    process = bpr.start("run", "c.yaml", "--out", "o", "--jobs", 1)
    wait_for(lambda: bpr.records("o"))
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert f"{len(bpr.records('o'))} done" in bpr("run", "c.yaml", "--out", "o", "-j", 1).stderr
    bpr("run", "c.yaml", "--out", "whole", "-j", 1)
    assert bpr.results("o").equals(bpr.results("whole"))


def test_ctrl_c_while_workers_start_is_quiet(bpr):
    bpr.install_test_solvers()
    bpr.write("c.yaml", SLOW)
    process = bpr.start("run", "c.yaml", "--jobs", 2)
    wait_for(lambda: len(psutil.Process(process.pid).children()) >= 2)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in err


@pytest.mark.parametrize(("fault", "cause"), [("raise", "asked to fail"), ("die", "signal 9")])
def test_a_failing_task_stops_no_other_and_is_retried(bpr, fault, cause):
    bpr.install_test_solvers()
    bpr.write("c.yaml", TINY + f"solvers: [{{name: awkward, fault: {fault}, unless: cure}}, twf]")
    done = bpr("run", "c.yaml", "--out", "o", "--jobs", 2, "--quiet", status=1)
    assert done.stderr.count("Failed: awkward") == 2 and cause in done.stderr
    assert list(bpr.results("o").status) == ["failed"] * 2 + ["converged"] * 2
    summary = pd.read_csv(bpr.folder / "o" / "summary.csv")
    assert (list(summary["count"]), list(summary.failed)) == ([0, 2], [2, 0])
    page = (bpr.folder / "o" / "report.html").read_text("utf-8")
    assert cause in page and "<b>" not in page
    assert "2 done, 2 failed, 0 missing" in status_of(bpr.folder / "o")

    bpr.write("cure", "")
    assert "2 done, 2 to do" in bpr("run", "c.yaml", "--out", "o", "-j", 1).stderr
    assert not os.listdir(bpr.folder / "o" / "failures")


def test_a_solver_that_overflows_reports_its_last_finite_iterate(bpr):
    bpr.install_test_solvers()
    bpr.write("c.yaml", TINY + "solvers: [{name: awkward, fault: nan}]")
    assert "overflowed" in bpr("run", "c.yaml", "--out", "o", "-j", 1).stderr
    results = bpr.results("o")
    assert set(results.status) == {"non_finite"} and results.srer_db.astype(float).notna().all()


def test_damaged_records_are_named_and_redone(bpr, capsys):
    bpr.write("c.yaml", TINY.replace("2", "5") + "solvers: twf")
    run(bpr.folder / "c.yaml", bpr.folder / "o", jobs=1)
    before, records = bpr.results("o"), bpr.records("o")
    good = records[0].read_bytes()
    flipped = bytearray(records[3].read_bytes())
    flipped[300] ^= 1
    for path, content in zip(records[1:], (b"", good[:500], flipped, good), strict=True):
        path.write_bytes(content)
    assert "4 are missing" in bpr("report", "o").stderr
    run(bpr.folder / "c.yaml", bpr.folder / "o")
    again = capsys.readouterr().err
    assert all(f"{path.name} is damaged" in again for path in records[1:])
    assert bpr.results("o").equals(before)


def test_a_full_disk_leaves_whole_files_only(bpr):
    """The file size limit fails a write part-way, as a full disk does."""
    bpr.write("c.yaml", TINY + "solvers: twf")
    run(bpr.folder / "c.yaml", bpr.folder / "o", jobs=1)
    before = bpr.results("o")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    more = "run", "c.yaml", "--out", "o", "--set", "trials=60", "-j", 1
    assert "results.csv: File too large" in bpr(*more, status=1, preexec_fn=limit).stderr
    assert bpr.results("o").equals(before)
    assert not list((bpr.folder / "o").rglob(".*"))
    assert "60 done, 0 to do" in bpr(*more).stderr
