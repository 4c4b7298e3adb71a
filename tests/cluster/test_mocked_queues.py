"""Job scripts, and batch systems other than Slurm, against mocks of their commands."""

import os
import signal
import subprocess
from contextlib import closing
from itertools import pairwise

import pytest

from bpr_cli import run
from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.remote import require_extra
from bpr_cli.runs.remote.batch_system import BatchError, BatchSystem
from bpr_cli.runs.remote.jobs import MOST_FAILED_JOBS, Jobs
from tests.cluster.conftest import (
    AWKWARD,
    Watched,
    install_command,
    is_alive,
    needs_extra,
    submit_array,
    write_cluster_file,
)
from tests.conftest import TINY, wait_for

DIRECTIVES = {
    "slurm": ["#SBATCH -t 25:00:30", "#SBATCH --cpus-per-task=2", "#SBATCH --mem=4G", "-A lab"],
    "pbs": ["#PBS -l walltime=25:00:30", "#PBS -l select=1:ncpus=2:mem=4096MB", "#PBS -A lab"],
    "sge": ["#$ -l h_rt=25:00:30", "#$ -l mem_free=2048M", "#$ -S /bin/bash", "#$ -P lab"],
    "lsf": ["#BSUB -W 25:01", "#BSUB -n 2", '#BSUB -P "lab"'],
}


def settings_for(scheduler, **keys):
    return ClusterSettings.parse({"scheduler": scheduler, "walltime": "1h"} | keys)


@needs_extra
@pytest.mark.parametrize("scheduler", DIRECTIVES)
def test_a_job_script_keeps_text_as_text(bpr, monkeypatch, scheduler):
    require_extra("--cluster")
    from bpr_cli.runs.remote.script import job_script

    folder = bpr.folder / f"{AWKWARD}\nmore"
    folder.mkdir()
    monkeypatch.chdir(folder)
    show = '[[ $2 == -c ]] && echo "towards $4" || printf "%s\\0" "$PWD" "$WORD" "$@"'
    python = install_command(bpr, AWKWARD, show)
    values = {
        "scheduler": scheduler,
        "walltime": "25:00:30",
        "cores": 2,
        "account": "lab",
        "python": str(python),
        "job_script_prologue": ("export WORD='100%s $x'",),
        "job_extra_directives": ("-pe smp 2",),
    }
    script = job_script(ClusterSettings.parse(values), "tls://127.0.0.1:1", folder, "job1")
    for directive in (*DIRECTIVES[scheduler], " -pe smp 2"):
        assert f"{directive}\n" in script
    done = subprocess.run(["bash"], input=script, cwd=bpr.folder, capture_output=True, text=True)
    assert not done.stderr
    place, word, *arguments = done.stdout.split("\0")
    assert (place, word) == (str(folder), "100%s $x")
    options = dict(pairwise(arguments))
    assert options["--tls-key"] == str(folder / "key.pem")
    assert options["--host"] == "towards 127.0.0.1"
    assert (options["--nworkers"], options["--nthreads"]) == ("2", "1")


ANSWERS = {
    "slurm": (
        "sbatch squeue scancel",
        "41;big",
        "CLUSTER: big\n41,PENDING,Resources\n42,RUNNING,None\n43,TIMEOUT,TimeLimit\n"
        "44,PENDING,launch failed requeued held",
    ),
    "pbs": (
        "qsub qstat qdel",
        "41.server",
        "server:\nJob ID  Username Queue Jobname SessID NDS TSK Memory Time S Time\n"
        "41.server  me  workq  bpr-worker  --  1  1  2gb 01:00 Q  -- \n"
        "42.server  me  workq  bpr-worker 977  1  1  2gb 01:00 R 00:03\n"
        "43.server  me  workq  bpr-worker 978  1  1  2gb 01:00 C 00:09",
    ),
    "sge": (
        "qsub qstat qdel",
        "41",
        "job-ID prior name user state submit/start at queue slots\n------\n"
        "   41 0.00000 bpr-worker me  qw  01/02/2026 10:00:00           1\n"
        "   42 0.55500 bpr-worker me  r   01/02/2026 10:00:00 all.q@n1  1\n"
        "   43 0.55500 bpr-worker me  Eqw 01/02/2026 10:00:00           1\n"
        "   44 0.55500 bpr-worker me  dr  01/02/2026 10:00:00 all.q@n2  1",
    ),
    "lsf": (
        "bsub bjobs bkill",
        "Job <41> is submitted to queue <normal>.",
        "JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME\n"
        "41  me  PEND  normal  login  -   bpr-worker Jan 2 10:00\n"
        "42  me  RUN   normal  login  n1  bpr-worker Jan 2 10:00\n"
        "43  me  EXIT  normal  login  n1  bpr-worker Jan 2 10:00",
    ),
}


@pytest.mark.parametrize("scheduler", ANSWERS)
def test_the_answers_of_each_batch_system_are_understood(bpr, monkeypatch, scheduler):
    commands, submitted, listing = ANSWERS[scheduler]
    answers = f"3 of your 100 hours are left\n{submitted}", listing, ""
    for command, answer in zip(commands.split(), answers, strict=True):
        install_command(bpr, command, f"echo '{answer}'")
    monkeypatch.setenv("PATH", bpr.env["PATH"])
    batch = BatchSystem(settings_for(scheduler))
    assert batch.submit("", bpr.folder) == "41"
    assert batch.states().keys() == {"41", "42"}


@pytest.mark.parametrize(
    ("scheduler", "queue", "listed", "cancelled"),
    [
        ("slurm", "q", "--clusters=big", "--clusters=big 41"),
        ("pbs", "q@server", "@server", "41.server"),
    ],
)
def test_a_job_on_another_server_is_followed_there(
    bpr, monkeypatch, scheduler, queue, listed, cancelled
):
    commands, submitted, _ = ANSWERS[scheduler]
    for command in commands.split():
        record = f'echo "$SBATCH_PARTITION$BSUB_QUIET$*" >>"{bpr.folder}/calls"'
        install_command(bpr, command, f"{record}; echo '{submitted}'")
    for name, value in {
        "PATH": bpr.env["PATH"],
        "SBATCH_PARTITION": "x",
        "BSUB_QUIET": "y",
    }.items():
        monkeypatch.setenv(name, value)
    batch = BatchSystem(settings_for(scheduler, queue=queue))
    job = batch.submit("", bpr.folder)
    batch.states()
    batch.cancel([job])
    _, listing, cancel = (bpr.folder / "calls").read_text().splitlines()
    assert (listing.split()[-1], cancel) == (listed, cancelled)


@pytest.fixture
def pbs(bpr):
    """A PBS that starts each job at once. Returns the file of the jobs' process ids."""
    jobs = bpr.write("jobs", "")
    bpr.env["JOBS"] = str(jobs)
    start = 'setsid bash -c "echo \\$\\$ | tee -a $JOBS; exec >job.o\\$\\$ 2>&1; $(cat)" &'
    install_command(bpr, "qsub", start)
    listing = 'ps -o stat= -p $j | grep -qv Z && echo "$j.mock me q name 1 1 1 1gb 1:00 R 0:00"'
    install_command(bpr, "qstat", f'for j in $(cat "$JOBS"); do {listing}; done; true')
    install_command(bpr, "qdel", 'for j; do kill -KILL -- "-$j"; done')
    return jobs


def run_on_pbs(bpr, config):
    return Watched(bpr, "run", config, "--out", "far", "--cluster", "cluster.yaml")


@needs_extra
def test_jobs_do_the_work_and_ctrl_c_cancels_them(bpr, pbs, gate):
    bpr.write("c.yaml", f"{TINY}solvers: [bpr, {gate.solver}]")
    home = write_cluster_file(bpr, "pbs")
    run = run_on_pbs(bpr, "c.yaml")
    run.until(lambda: bpr.records("far") and gate.entries())
    os.killpg(run.process.pid, signal.SIGINT)
    assert "Interrupted" in run.ends(130)
    assert not os.listdir(home)
    wait_for(lambda: not is_alive(int(pbs.read_text())))


@needs_extra
def test_jobs_that_die_at_their_start_end_the_run(bpr, pbs):
    bpr.write("c.yaml", f"{TINY}solvers: [bpr, ml]")
    write_cluster_file(bpr, "pbs", jobs=3, python="no-such-python")
    last = run_on_pbs(bpr, "c.yaml").ends(1).splitlines()[-1]
    assert "no-such-python: command not found" in last
    assert "See the logs in far/logs" in last
    assert len(pbs.read_text().split()) == 3


def test_a_quota_of_one_job_does_not_prevent_its_replacement(tmp_path, monkeypatch):
    monkeypatch.setattr("bpr_cli.runs.remote.jobs.FIRST_POLL_SECONDS", 0.01)

    class Quota:
        def __init__(self):
            self.queue, self.refusals, self.accepted = {}, 0, 0

        def submit(self, script, folder):
            if self.queue:
                self.refusals += 1
                raise BatchError("limit reached")
            self.accepted += 1
            self.queue = {str(self.accepted): "R"}
            return str(self.accepted)

        def states(self):
            return self.queue

        def cancel(self, ids):
            self.queue = dict.fromkeys(self.queue.keys() - ids, "R")

    settings = settings_for("pbs", jobs=2)
    batch = Quota()
    with closing(Jobs(settings, batch, str, tmp_path, print)) as jobs:
        wait_for(lambda: jobs.update(9, ["job1"]) or batch.refusals > MOST_FAILED_JOBS)
        batch.queue = {}
        wait_for(lambda: jobs.update(9, []) or batch.accepted == 2)
    assert not batch.queue


@needs_extra
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheduler": "lsf"}, "bsub is not on the PATH"),
        ({"scheduler": "pbs", "interface": "nothing0"}, "interface: 'nothing0'"),
        ({"scheduler": "pbs", "shared_temp_directory": "absent"}, "set shared_temp_directory"),
    ],
)
def test_a_cluster_that_cannot_start_is_refused_on_entry(bpr, pbs, monkeypatch, keys, message):
    monkeypatch.setenv("PATH", str(bpr.folder / "bin"))
    write_cluster_file(bpr, **keys)
    monkeypatch.chdir(bpr.folder)
    with pytest.raises(InputError, match=message):
        run("tiny.yaml", cluster="cluster.yaml")
    assert not (bpr.folder / "results").exists()


@pytest.fixture
def recording_qsub(bpr):
    """Keeps each job's arguments and script in the logs folder, where it is submitted from."""
    keep = '[[ $* == *depend* ]] && j=gather || j=shard; echo "$*" >$j.arguments; cat >$j.sh'
    install_command(bpr, "qsub", f'{keep}; echo "7[].server"')


def test_the_pbs_array_and_its_gathering_job(bpr, recording_qsub):
    config, out = bpr.write(f"{AWKWARD}.yaml", TINY + "solvers: [bpr]").name, f"out {AWKWARD}"
    label = "solvers={name: bpr, label: a $b `c`}"
    done = submit_array(bpr, "pbs", "-q", "short", "--", config, out, 2, "--set", label)
    assert done.returncode == 0, done.stderr
    logs = bpr.folder / f"{out}.logs"
    assert (logs / "shard.arguments").read_text() == "-J 1-2 -r y -q short\n"
    assert (logs / "gather.arguments").read_text() == "-q short -W depend=afterany:7[].server\n"
    for script, index in (("shard.sh", "1"), ("shard.sh", "2"), ("gather.sh", "")):
        env = bpr.env | {"PBS_ARRAY_INDEX": index}
        subprocess.run(["bash", script], cwd=logs, env=env, check=True, capture_output=True)
    assert list(bpr.results(out)["solver"]) == ["a $b `c`"] * 2


@pytest.mark.parametrize("arguments", [("absent.yaml", "out", 2), ("tiny.yaml", "out", 0), ()])
def test_the_array_script_submits_nothing_for_bad_input(bpr, recording_qsub, arguments):
    done = submit_array(bpr, "pbs", *arguments)
    assert done.returncode == 2
    assert done.stderr
    assert not (bpr.folder / "out.logs").exists()
