"""Runs the real command, in a scratch folder, and measures it."""

import compileall
import io
import os
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

ROOT = Path(__file__).parents[2]
RELEASES = {"1.0": "d5308b4", "1.1": "80d973d"}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# A process inherits its parent's peak memory, so a small go-between takes the reading.
_METER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class NoHistoryError(Exception):
    pass


class Row(NamedTuple):
    case: str
    target: str
    measured: str
    met: bool


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the largest process."""
    output: str


class Bench:
    def __init__(self, folder: Path, source: Path = ROOT) -> None:
        self.folder = folder
        self.source = source
        """The checkout whose package is run."""
        compileall.compile_dir(source / "bpr_cli", quiet=1)  # as an installed package is

    def released(self, version: str = "1.0") -> "Bench":
        """The same tools for a release, in a folder of their own."""
        folder = self.folder / version
        if not folder.exists():
            command = ["git", "archive", "--format=zip", RELEASES[version]]
            try:
                archive = subprocess.check_output(command, cwd=ROOT, stderr=subprocess.DEVNULL)
            except (OSError, subprocess.CalledProcessError):
                reason = f"release {version} needs git, and a clone with its history."
                raise NoHistoryError(reason) from None
            zipfile.ZipFile(io.BytesIO(archive)).extractall(folder / "source")
        return Bench(folder, folder / "source")

    def config(self, name: str, **config: Any) -> str:
        path = self.folder / f"{name}.yaml"
        path.write_text(yaml.safe_dump({"figures": "none"} | config))
        return path.name

    def bpr(self, *arguments: str) -> Cost:
        return self.python("-m", "bpr_cli", *arguments)

    def python(self, *arguments: str) -> Cost:
        """Run Python on one BLAS thread. A script can time a call itself, and print the result."""
        command = [sys.executable, "-c", _METER, sys.executable, *arguments]
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(self.source)}
        started = time.perf_counter()
        printed = subprocess.check_output(command, cwd=self.folder, env=environment, text=True)
        seconds = time.perf_counter() - started
        *lines, peak = printed.splitlines()
        unit = 1 if sys.platform == "darwin" else 1024
        return Cost(seconds, int(peak) * unit / 1e6, "\n".join(lines))

    def results(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / "results" / name / "results.csv")

    def sweep(self, name: str, **config: Any) -> pd.DataFrame:
        self.bpr("run", self.config(name, **config), "--quiet")
        return self.results(name)
