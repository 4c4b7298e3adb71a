"""A real Slurm: experiments/cluster/with-slurm python -m pytest -m slurm"""

import os
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException

import psutil
import pytest

from tests.cluster.conftest import (
    AWKWARD,
    Watched,
    is_alive,
    needs_extra,
    submit_array,
    write_cluster_file,
)
from tests.conftest import TINY, wait_for

pytestmark = [pytest.mark.slurm, needs_extra]


def slurm(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()


def queued():
    return slurm("squeue", "--noheader", "--format=%A")


@pytest.fixture(autouse=True)
def own_slurm():
    if "/with-slurm." not in os.environ.get("SLURM_CONF", ""):
        pytest.skip(
            "these tests cancel jobs, so they run only under experiments/cluster/with-slurm"
        )
    yield
    slurm("scancel", "--partition=test")
    wait_for(lambda: not queued())


def run_on_slurm(bpr, config, out="far"):
    return Watched(bpr, "run", config, "--out", out, "--cluster", "cluster.yaml", fresh=True)


def assert_equals_local(bpr, out, *arguments):
    bpr("run", *arguments, "--out", "here")
    assert bpr.results(out).equals(bpr.results("here"))


def serves_pages(port):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        try:
            connection.request("GET", "/health")
            return connection.getresponse().status == 200
        except (OSError, HTTPException):  # a TLS port
            return False


def test_the_array_and_its_gathering_job_equal_a_local_run(bpr):
    out, arguments = f"out {AWKWARD}", ("--set", "noise.snr_db=[10, 20]")
    done = submit_array(bpr, "slurm", "--time=5", "--", "tiny.yaml", out, 3, *arguments)
    assert done.returncode == 0, done.stderr
    wait_for(lambda: not queued())
    assert len(list((bpr.folder / f"{out}.logs").glob("*.log"))) == 4
    assert_equals_local(bpr, out, "tiny.yaml", *arguments)


def test_the_gathering_job_also_follows_failed_shards(bpr):
    bpr.write("c.yaml", TINY + "solvers: [bpr, {name: awkward, fault: raise}]")
    assert submit_array(bpr, "slurm", "c.yaml", "a\\b", 2).returncode == 0
    wait_for(lambda: not queued())
    assert "asked to fail" in (bpr.folder / "a\\b" / "report.html").read_text()


def test_jobs_are_private_and_equal_a_local_run(bpr, gate):
    bpr.write("c.yaml", f"{TINY}solvers: [{gate.solver}, bpr, bayes]")
    home = write_cluster_file(bpr, "slurm", cores=2, queue="test")
    out = f"out {AWKWARD}"
    run = run_on_slurm(bpr, "c.yaml", out)
    run.until(lambda: len(set(gate.entries())) == 2)

    workers = [psutil.Process(pid) for pid in set(gate.entries())]
    for process in (psutil.Process(run.process.pid), workers[0].parent(), *workers):
        listening = [c.laddr for c in process.net_connections() if c.status == "LISTEN"]
        assert {address.ip for address in listening} == {"127.0.0.1"}, (process, listening)
        assert not any(serves_pages(address.port) for address in listening)
    assert any(word.startswith("tls://") for word in workers[0].parent().cmdline())
    (keys,) = home.iterdir()
    assert keys.stat().st_mode & 0o777 == 0o700
    assert {file.stat().st_mode & 0o777 for file in keys.iterdir()} == {0o600}

    gate.open()
    run.ends()
    wait_for(lambda: not queued())
    assert not keys.exists()
    logs = "".join(log.read_text() for log in (bpr.folder / out / "logs").iterdir())
    assert "Registered to" in logs
    assert "PRIVATE KEY" not in logs
    assert_equals_local(bpr, out, "c.yaml")


def test_sigterm_cancels_jobs_that_wait_in_the_queue(bpr):
    home = write_cluster_file(bpr, "slurm", jobs=2, job_extra_directives=["--hold"])
    run = run_on_slurm(bpr, "tiny.yaml")
    run.until_it_says("Waiting for workers from the queue: 2 jobs PENDING")
    run.process.terminate()
    run.ends(130)
    assert not queued()
    assert not os.listdir(home)


def test_workers_exit_when_the_client_is_killed(bpr, gate):
    bpr.write("c.yaml", f"{TINY}solvers: [{gate.solver}]")
    write_cluster_file(bpr, "slurm")
    run = run_on_slurm(bpr, "c.yaml", "a\\b")
    (worker,) = run.until(gate.entries)
    run.process.kill()
    run.ends(-signal.SIGKILL)
    wait_for(lambda: not queued())
    assert not is_alive(worker)


def test_a_cancelled_job_and_one_that_reaches_its_walltime_are_replaced(bpr, gate):
    bpr.write("c.yaml", f"{TINY}solvers: [{gate.solver}, bpr]")
    write_cluster_file(bpr, "slurm", interface="lo")
    run = run_on_slurm(bpr, "c.yaml")
    run.until(gate.entries)
    slurm("scancel", *queued())
    run.until(lambda: len(gate.entries()) == 2)
    # Slurm counts in whole minutes, so the limit is moved into the past instead.
    (job,) = queued()
    slurm("scontrol", "update", f"JobId={job}", "EndTime=now+1")
    run.until_it_says(f"Job {job} has ended")
    gate.open()
    assert "Failed" not in run.ends()
    assert "TIME LIMIT" in (bpr.folder / "far" / "logs" / f"bpr-worker-{job}.log").read_text()
    assert_equals_local(bpr, "far", "c.yaml")


def test_a_run_inside_a_job_submits_jobs_of_its_own(bpr):
    """Its workers ask for memory in the other way, and their step inherits none of its limits."""
    prologue = ["srun true || exit"]
    directives = ["--mem-per-cpu=500M"]
    write_cluster_file(
        bpr, "slurm", cores=2, job_script_prologue=prologue, job_extra_directives=directives
    )
    command = f"'{sys.executable}' -m bpr_cli run tiny.yaml --out far --cluster cluster.yaml"
    outer = "sbatch", "--wait", "--mem=1G", "--cpus-per-task=1", "--array=7", "--output=outer.log"
    done = subprocess.run([*outer, f"--wrap={command}"], cwd=bpr.folder, env=bpr.env, timeout=120)
    assert done.returncode == 0, (bpr.folder / "outer.log").read_text()
    wait_for(lambda: not queued())
    assert len(list((bpr.folder / "far" / "logs").iterdir())) == 1
    assert_equals_local(bpr, "far", "tiny.yaml")


def test_the_cluster_file_wins_and_a_job_that_is_held_for_good_is_replaced(bpr, gate):
    bpr.write("c.yaml", f"{TINY}solvers: [{gate.solver}]")
    bpr.env |= {"SBATCH_JOB_NAME": "theirs", "SBATCH_TIMELIMIT": "1"}
    bpr.env["DASK_JOBQUEUE__SLURM__JOB_CPU"] = "3"
    write_cluster_file(bpr, "slurm", memory="1100MiB", job_extra_directives=["-J 'a b' # ours"])
    run = run_on_slurm(bpr, "c.yaml")
    run.until(gate.entries)
    assert slurm("squeue", "-h", "--format=%j %m %c %l") == ["a", "b", "1100M", "1", "10:00"]
    (job,) = queued()
    slurm("scontrol", "requeuehold", job)
    run.until_it_says(f"Job {job} has ended")
    gate.open()
    assert "Failed" not in run.ends()


def test_a_rejected_job_is_bad_input(bpr):
    home = write_cluster_file(bpr, "slurm", queue="absent")
    assert "Invalid partition" in run_on_slurm(bpr, "tiny.yaml").ends(2)
    assert not os.listdir(home)
