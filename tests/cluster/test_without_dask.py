"""What needs no extra: the message that asks for it, and the cluster file."""

import pytest

from bpr_cli.config.cluster import read_cluster_file
from bpr_cli.core.errors import InputError
from tests.conftest import ROOT


@pytest.mark.parametrize("flags", [("--dask", "127.0.0.1:1"), ("--cluster", "cluster.yaml")])
def test_without_the_extra_the_flags_say_how_to_install_it(bpr, flags):
    for module in ("dask", "distributed", "dask_jobqueue"):
        bpr.write(f"{module}.py", f"raise ModuleNotFoundError('No module named {module}')")
    message = bpr("run", "tiny.yaml", *flags, status=2).stderr
    assert f"{flags[0]} needs the 'cluster' extra" in message
    assert "pip install '.[cluster]'" in message
    assert not (bpr.folder / "results").exists()


@pytest.fixture
def read(tmp_path):
    def read(text):
        given = {line.split(":")[0].lower() for line in text.splitlines()}
        required = {"scheduler": "slurm", "walltime": "1h"}
        text += "".join(f"\n{key}: {required[key]}" for key in required.keys() - given)
        (tmp_path / "cluster.yaml").write_text(text)
        return read_cluster_file(tmp_path / "cluster.yaml")

    return read


def test_the_example_is_valid():
    settings = read_cluster_file(ROOT / "experiments" / "cluster" / "cluster.yaml")
    assert (settings.walltime_seconds, settings.memory_bytes) == (3600, 8 * 2**30)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("01:00:00", 3600),
        ("100:00:30", 360_030),
        ("2-12:00:00", 216_000),
        ("90m", 5400),
        ("1H 30min", 5400),
        ("1.5 hours", 5400),
    ],
)
def test_walltimes(read, text, seconds):
    assert read(f"walltime: {text}").walltime_seconds == seconds


@pytest.mark.parametrize(
    ("text", "size"), [("8GB", 8e9), ("8 GiB", 2**33), ("8G", 2**33), ("0.5gb", 5e8)]
)
def test_sizes(read, text, size):
    assert read(f"memory: {text}").memory_bytes == size


def test_text_and_paths_are_kept_as_typed(read, tmp_path):
    settings = read(
        "Scheduler: PBS\naccount: 007\npython: env/bin/python\n"
        'job-script-prologue: |\n  if true; then\n    echo "$A" # b\n  fi\n'
        "job_extra_directives: ['#PBS -m n', '-l place=free']"
    )
    assert (settings.scheduler, settings.account) == ("pbs", "007")
    assert settings.python == str(tmp_path / "env/bin/python")
    assert settings.job_script_prologue == ('if true; then\n  echo "$A" # b\nfi\n',)
    assert settings.job_extra_directives == ("-m n", "-l place=free")
    assert read("python: python3\njob_script_prologue: []").python == "python3"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("walltime: 10:30", "walltime: '10:30' means different times"),
        ("walltime: 60", "walltime: '60' means different times"),
        ("walltime: 01:75:00", "walltime: '01:75:00' is not a time"),
        ("walltime: 00:00:00", "walltime: is out of range"),
        ("walltime:", "walltime: has no value"),
        ("scheduler: slrum", "Did you mean 'slurm'?"),
        ("core: 4", "Did you mean 'cores'?"),
        ("jobs: 0", "jobs: 0 is out of range"),
        ("cores: yes", "cores: 'yes' is not valid"),
        ("cores: [1, 2]", "cores: takes one value"),
        ("memory: 8", "memory: '8' is not a size"),
        ("memory: 1GB\ncores: 16", "memory: '1GB' is for the whole job"),
        ('queue: "a\\necho b"', "queue: 'a\\necho b' is not one word"),
        ("account: $(id)", "account: '$(id)' is not one word"),
        ("host: 127.0.0.1\ninterface: lo", "Keep one of the two"),
        ("resource_spec: nodes=1", "is for pbs and sge"),
        ("cores: 2\nscheduler: sge", "-pe smp 2"),
        ('job_extra_directives: ["--qos=a\\necho b"]', "'echo b' is not an option"),
        ("job_extra_directives: [--comment=it's]", "has an open quote"),
        ("job_extra_directives: [--array=1-4]", "set 'jobs'"),
        ("job_extra_directives: [-J 1-4]\nscheduler: pbs", "set 'jobs'"),
        ("job_script_prologue: [echo a: b]", "Put it in single quotes"),
        ('python: "C:\\bin"', "control character"),
    ],
)
def test_mistakes_are_refused_with_their_line(read, text, message):
    with pytest.raises(InputError, match=r"cluster\.yaml, line 1: ") as refusal:
        read(text)
    assert message in str(refusal.value)


def test_a_walltime_is_required(tmp_path):
    (tmp_path / "cluster.yaml").write_text("scheduler: slurm")
    with pytest.raises(InputError, match="walltime: is required"):
        read_cluster_file(tmp_path / "cluster.yaml")
