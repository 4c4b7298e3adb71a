"""`bpr run` for a script or a notebook."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from bpr_cli.cli.terminal import MOST_JOBS, in_working_directory, warn
from bpr_cli.config.overrides import as_overrides
from bpr_cli.core.errors import InputError, count
from bpr_cli.runs.workers import Workers
from bpr_cli.sweep import Sweep


@dataclass(frozen=True, eq=False, repr=False)
class FinishedRun:
    """What `run` returns."""

    results: pd.DataFrame
    """The table of results.csv: a row per task."""
    summary: pd.DataFrame
    """The table of summary.csv: a row per grid point and solver."""
    directory: Path
    comparisons: pd.DataFrame
    """The table of comparisons.csv: each solver minus the first, paired by trial."""

    def __repr__(self) -> str:
        failed = (self.results.status == "failed").sum()
        return f"<bpr run in {self.directory}: {count(len(self.results), 'task')}, {failed} failed>"


@in_working_directory()
def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    jobs: int | None = None,
    force: bool = False,
    quiet: bool = False,
    dask: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
) -> FinishedRun:
    """Run a config, given as a path or a dict, and return its tables.

    The arguments are the flags of `bpr run`, with `overrides` for --set, as in {"signal.n": 32}.
    Finished tasks are kept, so repeating a call does only what is missing. Bad input raises
    `InputError`. A task that fails raises nothing: its row has the status "failed".
    """
    is_whole = isinstance(jobs, Integral) and not isinstance(jobs, bool)
    if jobs is not None and not (is_whole and 1 <= jobs <= MOST_JOBS):
        raise InputError(f"jobs: {jobs!r} is not valid. Give a whole number from 1 to {MOST_JOBS}.")
    if [jobs, dask, cluster].count(None) < 2:
        raise InputError("jobs, dask and cluster each say where the tasks run. Give one of them.")
    if not isinstance(dask, str | None):
        raise InputError("dask: give the scheduler's address, such as cluster.scheduler_address.")
    sweep = Sweep(
        config if isinstance(config, Mapping) else _path("config", config, " or a dict"),
        as_overrides({} if overrides is None else overrides),
        None if out is None else _path("out", out),
        Workers(jobs and int(jobs), dask, None if cluster is None else _path("cluster", cluster)),
        force,
        quiet,
    )
    _, report = sweep.run("bpr_cli.run")
    warn(report.warnings if report else [])
    folder = sweep.directory.path
    results, summary = _table(folder / "results.csv"), _table(folder / "summary.csv")
    return FinishedRun(results, summary, folder, _table(folder / "comparisons.csv"))


def _path(name: str, value: Any, other: str = "") -> Path:
    text = os.fsdecode(value) if isinstance(value, str | os.PathLike) else ""
    if not text or "\0" in text or "\n" in text:
        raise InputError(f"{name}: {value!r:.60} is not a path. Give a path{other}.")
    return Path(os.path.expanduser(text))


def _table(path: Path) -> pd.DataFrame:
    """A label such as 'NA', '007' or '-3 dB' comes back as it was given."""
    labels = {"solver": str, "reference": str}
    table = pd.read_csv(path, dtype=labels, keep_default_na=False, na_values=[""], low_memory=False)
    return table.replace(dict.fromkeys(labels, r"^'(?=[=+@-])"), "", regex=True)
