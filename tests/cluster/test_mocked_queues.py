"""Job scripts, and batch systems other than Slurm, against mocks of their commands."""

import os
import resource
import signal
import subprocess
from itertools import pairwise

import pytest

from bpr_cli import run
from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.remote import require_extra
from bpr_cli.runs.remote.batch_system import LAST_LINE, BatchSystem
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
    assert done.stdout.endswith(f"{LAST_LINE}\n")
    place, word, *arguments = done.stdout.split("\0")
    assert (place, word) == (str(folder), "100%s $x")
    options = dict(pairwise(arguments))
    assert options["--tls-key"] == str(folder / "key.pem")
    assert options["--host"] == "towards 127.0.0.1"
    assert (options["--nworkers"], options["--nthreads"]) == ("2", "1")


@needs_extra
@pytest.mark.parametrize(
    ("scheduler", "requests"),
    [
        ("slurm", ["--cpus-per-task=1", "--mem=11000M"]),
        ("pbs", ["-l select=1:ncpus=1:mem=11000MB"]),
        ("sge", ["-l mem_free=11000M"]),
        ("lsf", ["-n 1", "-M 11000"]),
    ],
)
def test_a_job_asks_for_what_the_cluster_file_states(tmp_path, scheduler, requests):
    require_extra("--cluster")
    import dask.config

    from bpr_cli.runs.remote.script import job_script

    theirs = {"job-cpu": 777, "ncpus": 777, "job-mem": "777G", "mem": 777e9, "job-extra": ["-777"]}
    theirs |= {"resource-spec": "nodes=777", "lsf-units": "mb", "queue": "usual"}
    settings = settings_for(scheduler, memory="11000MiB")
    with dask.config.set({f"jobqueue.{scheduler}.{key}": value for key, value in theirs.items()}):
        script = job_script(settings, "tls://127.0.0.1:1", tmp_path, "job1")
    header = [line.partition(" ")[2] for line in script.splitlines() if line.startswith("#")]
    assert set(requests) <= set(header)
    assert "777" not in str(header)
    assert "usual" in str(header)


@pytest.mark.parametrize(
    ("scheduler", "commands", "answer", "calls"),
    [
        (
            "slurm",
            "sbatch squeue scancel",
            "41;big",
            ["--parsable|--qos|a b|--output=", "|--clusters=big|", "--clusters=big|41|"],
        ),
        ("pbs", "qsub qstat qdel", "41.server", ["|", "|@server|", "41.server|"]),
    ],
)
def test_directives_beat_variables_and_a_job_is_followed_to_another_server(
    bpr, monkeypatch, scheduler, commands, answer, calls
):
    record = f'(printf "%s|" "$@"; echo "$SBATCH_PARTITION$PBS_DPREFIX") >>"{bpr.folder}/calls"'
    for command in commands.split():
        install_command(bpr, command, f"{record}; echo '{answer}'")
    monkeypatch.setenv("PATH", bpr.env["PATH"])
    for name in ("SBATCH_PARTITION", "PBS_DPREFIX"):
        monkeypatch.setenv(name, "theirs")
    settings = settings_for(scheduler, queue="q@server", job_extra_directives=("--qos 'a b' # c",))
    batch = BatchSystem(settings, bpr.folder)
    job = batch.submit("")
    batch.states()
    batch.cancel([job])
    for call, expected in zip((bpr.folder / "calls").read_text().splitlines(), calls, strict=True):
        assert expected in call
        assert "theirs" not in call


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
    bpr.write("c.yaml", f"{TINY}solvers: [twf, {gate.solver}]")
    home = write_cluster_file(bpr, "pbs")
    run = run_on_pbs(bpr, "c.yaml")
    run.until(lambda: bpr.records("far") and gate.entries())
    os.killpg(run.process.pid, signal.SIGINT)
    assert "Interrupted" in run.ends(130)
    assert not os.listdir(home)
    wait_for(lambda: not is_alive(int(pbs.read_text())))


@needs_extra
def test_jobs_that_die_at_their_start_end_the_run(bpr, pbs):
    bpr.write("c.yaml", f"{TINY}solvers: [twf, ml]")
    write_cluster_file(bpr, "pbs", jobs=3, python="no-such-python")
    last = run_on_pbs(bpr, "c.yaml").ends(1).splitlines()[-1]
    assert "no-such-python: command not found" in last
    assert "See the logs in far/logs" in last
    assert len(pbs.read_text().split()) == 3


@needs_extra
def test_the_scheduler_gets_more_than_the_usual_limit_of_open_files(bpr, pbs, monkeypatch):
    from bpr_cli.runs.remote.connecting import on_job_cluster

    monkeypatch.setenv("PATH", bpr.env["PATH"])
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 4096))
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.append(new))
    limits, keys = [], {"host": "127.0.0.1", "shared_temp_directory": str(bpr.folder)}
    settings = settings_for("pbs", jobs=50, cores=16, **keys)
    with on_job_cluster(settings, bpr.folder, [], {}):
        assert limits == [(4096, 4096)]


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
    config, out, label = f"{AWKWARD}.yaml", f"out {AWKWARD}", "solvers={label: a $b `c`}"
    arguments = "-q", "short", "--", config, out, 2, "--set", label
    done = submit_array(bpr, "pbs", *arguments, script='printf "%s\\0" "$PWD" "$@"')
    assert done.returncode == 0, done.stderr
    logs = bpr.folder / f"{out}.logs"
    assert (logs / "shard.arguments").read_text() == "-J 1-2 -r y -q short\n"
    assert (logs / "gather.arguments").read_text() == "-q short -W depend=afterany:7[].server\n"
    shard = ["run", "--jobs", "1", config, "--out", out, "--set", label, "--shard", "2/2"]
    for script, words in (("shard.sh", shard), ("gather.sh", ["report", "--", out])):
        env = bpr.env | {"PBS_ARRAY_INDEX": "2", "NCPUS": "1"}
        said = subprocess.check_output(["bash", script], cwd=logs, env=env, text=True)
        assert said.split("\0") == [str(bpr.folder), *words, ""]


def test_the_slurm_array_is_cancelled_on_its_own_cluster_if_gathering_is_refused(bpr):
    bpr.env |= {"SBATCH_ARRAY_INX": "1-9", "SBATCH_WAIT": "1"}
    answer = '[[ $* != *depend* && -z $SBATCH_ARRAY_INX$SBATCH_WAIT ]] && echo "7;big"'
    install_command(bpr, "sbatch", answer)
    install_command(bpr, "scancel", 'echo "cancel $* on $SLURM_CLUSTERS"')
    done = submit_array(bpr, "slurm", "tiny.yaml", "out", 2, script="true")
    assert (done.returncode, done.stdout) == (2, "cancel 7 on big\n")


@pytest.mark.parametrize("arguments", [("absent.yaml", "out", 2), ("tiny.yaml", "out", 0), ()])
def test_the_array_script_submits_nothing_for_bad_input(bpr, recording_qsub, arguments):
    done = submit_array(bpr, "pbs", *arguments)
    assert done.returncode == 2
    assert done.stderr
    assert not (bpr.folder / "out.logs").exists()
