"""Commands are tested as real processes, in an empty folder."""

import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from bpr_cli.core.numerics.threads import one_blas_thread

ROOT = Path(__file__).parents[1]
TINY = "trials: 2\nsignal: {n: 8}\nfigures: none\n"
ENVIRONMENT = dict(os.environ, PYTHONWARNINGS="error::RuntimeWarning")
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles the package anew
TIMEOUT = 300


def pytest_configure():
    one_blas_thread()  # the tests run side by side, and idle BLAS threads spin on the other cores


class Shell:
    def __init__(self, folder, warm=None):
        self.folder, self._warm = folder, warm
        self.env = dict(ENVIRONMENT)
        self._started = []

    def start(self, *arguments, **options):
        """The command as a running process, in a process group of its own."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        command = [sys.executable, "-m", "bpr_cli", *map(str, arguments)]
        process = subprocess.Popen(
            command, cwd=self.folder, env=self.env, start_new_session=True, **options
        )
        self._started.append(process)
        return process

    def __call__(self, *arguments, status=0, **options):
        # Other variables may count at Python's start, or while a library loads.
        changed = {name for name, _ in self.env.items() ^ ENVIRONMENT.items()}
        if self._warm and not options and changed <= {"PYTHONPATH"}:
            code, out, err = self._run_warm(arguments)
        else:
            process = self.start(*arguments, **options)
            out, err = process.communicate(timeout=TIMEOUT)
            code = process.returncode
        assert code == status, out + err
        assert "Traceback" not in err, err
        return subprocess.CompletedProcess(arguments, status, out, err)

    def _run_warm(self, arguments):
        with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
            request = str(self.folder), list(map(str, arguments)), [out.name, err.name], self.env
            self._warm.stdin.write(json.dumps(request).encode() + b"\n")
            child = int(self._warm.stdout.readline())
            if not select.select([self._warm.stdout], [], [], TIMEOUT)[0]:
                os.killpg(child, signal.SIGKILL)
            return int(self._warm.stdout.readline()), out.read(), err.read()

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    def results(self, out):
        """results.csv as text cells, without its timings."""
        table = pd.read_csv(self.folder / out / "results.csv", dtype=str, keep_default_na=False)
        return table.drop(columns="seconds")

    def records(self, out):
        return sorted((self.folder / out / "tasks").glob("*.npz"))

    def install_test_solvers(self):
        """Makes the solvers of tests/plugin visible to commands and their workers."""
        self.env["PYTHONPATH"] = str(ROOT / "tests" / "plugin")

    def close(self):
        for process in self._started:
            if process.returncode is None:
                process.kill()
                process.communicate()


@pytest.fixture(scope="session")
def warm_shell():
    command = [sys.executable, ROOT / "tests" / "warm_shell.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as process:
        yield process


@pytest.fixture
def bpr(tmp_path, warm_shell):
    shell = Shell(tmp_path, warm_shell)
    yield shell
    shell.close()


@pytest.fixture
def outside_data():
    if not (folder := os.environ.get("BPR_TEST_DATA")):
        pytest.skip("BPR_TEST_DATA does not name a folder with the outside data")
    return ROOT / folder


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
