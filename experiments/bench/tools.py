"""Runs the real command, in a scratch folder, and measures it."""

import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

# A process inherits its parent's peak memory, so a small go-between takes the reading.
_METER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Row(NamedTuple):
    case: str
    target: str
    measured: str
    met: bool


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the largest process."""


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def config(self, name: str, **config: Any) -> str:
        path = self.folder / f"{name}.yaml"
        path.write_text(yaml.safe_dump({"figures": "none"} | config))
        return path.name

    def bpr(self, *arguments: str) -> Cost:
        command = [sys.executable, "-c", _METER, sys.executable, "-m", "bpr_cli", *arguments]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.PIPE)
        unit = 1 if sys.platform == "darwin" else 1024
        return Cost(time.perf_counter() - started, int(done.stdout) * unit / 1e6)

    def results(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / "results" / name / "results.csv")

    def sweep(self, name: str, **config: Any) -> pd.DataFrame:
        self.bpr("run", self.config(name, **config), "--quiet")
        return self.results(name)
