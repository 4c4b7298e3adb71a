"""Real Dask processes on loopback, and ways to watch a running command."""

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

from tests.cluster.launch import end, launch
from tests.conftest import ENVIRONMENT, ROOT, TINY, wait_for

PLUGINS = [ROOT / "tests" / "plugin", Path(__file__).parent / "plugin"]
AWKWARD = 'it\'s a "b" $HOME `id` %j;*'

needs_extra = pytest.mark.skipif(
    not all(map(find_spec, ("distributed", "dask_jobqueue", "cryptography"))),
    reason="the cluster extra is not installed",
)


def python_path(*folders):
    return os.pathsep.join(map(str, (*folders, ROOT)))


@pytest.fixture
def bpr(bpr):
    bpr.env["PYTHONPATH"] = python_path(*PLUGINS)
    bpr.write("tiny.yaml", TINY + "solvers: [twf]")
    bpr.watched = []
    yield bpr
    for process in bpr.watched:
        end(process)


class Watched:
    """A command whose messages can be read while it runs."""

    def __init__(self, bpr, *arguments, fresh=False):
        self._log = bpr.folder / f"messages{len(bpr.watched)}.txt"
        self.process = launch(["bpr_cli", *arguments], bpr.folder, bpr.env, self._log, fresh)
        bpr.watched.append(self.process)

    @property
    def messages(self):
        return self._log.read_text()

    def until(self, condition):
        def check():
            has_ended = not self.process.is_alive()
            found = condition()
            if has_ended and not found:
                pytest.fail(self.messages)
            return found

        return wait_for(check)

    def until_it_says(self, text):
        self.until(lambda: text in self.messages)

    def ends(self, status=0):
        self.process.join(200)
        assert self.process.exitcode == status, self.messages
        for spam in ("Traceback", " - distributed", "tornado", "asyncio", ".py:"):
            assert spam not in self.messages
        return self.messages


class Gate:
    """The test's side of the solver `gated`."""

    def __init__(self, folder):
        self._folder = folder
        folder.mkdir()
        self.solver = f"{{name: gated, gate: {json.dumps(str(folder))}}}"

    def entries(self):
        """The process id of every task that has reached it."""
        return [int(mark.name.split(".")[0]) for mark in self._folder.glob("*.mark")]

    def open(self):
        (self._folder / "open").touch()

    def shut(self):
        (self._folder / "open").unlink()


@pytest.fixture
def gate(tmp_path):
    gate = Gate(tmp_path / "gate")
    yield gate
    gate.open()


class Cluster:
    """Its scheduler has no plugins, and it has a working directory of its own."""

    def __init__(self, folder):
        self._folder, self._started = folder, []

    def start(self, *options, **env):
        file = self._folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port=0", f"--scheduler-file={file}", *options, **env
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        return self

    def start_adaptive(self):
        """Returns a function that gives each task's key, and whether it was pinned."""
        log = self._folder / "adaptive.log"
        self._launch(["tests.cluster.adaptive"], log)
        self.address = wait_for(lambda: re.search(r"^tcp:.*(?=\n)", log.read_text(), re.M))[0]
        return lambda: dict(map(json.loads, re.findall(r'^\[".*', log.read_text(), re.M)))

    def add_worker(self, name, *options, path=PLUGINS, **env):
        env["PYTHONPATH"] = python_path(*path)
        options = "--nthreads=1", "--no-nanny", f"--name={name}", *options
        return self._start("worker", self.address, *options, **env)

    def has_registered(self, name):
        return "Registered to" in (self._folder / f"{name}.log").read_text()

    def _start(self, role, *options, **env):
        command = [f"distributed.cli.dask_{role}", *options]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        name = next((o.removeprefix("--name=") for o in options if "--name=" in o), role)
        return self._launch(command, self._folder / f"{name}.log", **env)

    def _launch(self, command, log, **env):
        own = {"DASK_TEMPORARY_DIRECTORY": str(self._folder), "PYTHONPATH": python_path()}
        self._started.append(launch(command, self._folder, ENVIRONMENT | own | env, log))
        return self._started[-1]

    def close(self):
        for process in self._started:
            end(process)


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


def write_cluster_file(bpr, scheduler, **keys):
    """Jobs on loopback, whose keys go in the folder that is returned."""
    home = bpr.folder / f"home {AWKWARD}"
    home.mkdir(exist_ok=True)
    keys = {"scheduler": scheduler, "walltime": "10m", "shared_temp_directory": str(home)} | keys
    if "interface" not in keys:
        keys.setdefault("host", "127.0.0.1")
    bpr.write("cluster.yaml", json.dumps(keys))
    return home


def is_alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def install_command(bpr, name, script):
    """A shell script on the command's PATH."""
    path = bpr.write(f"bin/{name}", f"#!/usr/bin/env bash\n{script}\n")
    path.chmod(0o755)
    if not bpr.env["PATH"].startswith(str(path.parent)):
        bpr.env["PATH"] = f"{path.parent}{os.pathsep}{bpr.env['PATH']}"
    return path


def submit_array(bpr, scheduler, *arguments, script=f'exec "{sys.executable}" -m bpr_cli "$@"'):
    """Runs one of the shipped scripts, with the bpr under test."""
    install_command(bpr, "bpr", script)
    command = [ROOT / "experiments" / "cluster" / f"submit-{scheduler}", *map(str, arguments)]
    return subprocess.run(command, cwd=bpr.folder, env=bpr.env, capture_output=True, text=True)
