"""A run directory. Every write is a rename, so any number of processes can share one on NFS."""

import os
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

from bpr_cli.core.errors import InputError, count, first_lines
from bpr_cli.files.writing import list_output_folder, read_json, write_atomic, write_json
from bpr_cli.runs.engine import Failure
from bpr_cli.runs.plan import Plan
from bpr_cli.runs.provenance import FORMAT_VERSION
from bpr_cli.runs.task import Record, SweepTask

_CAUSES = {
    "code": "the numerical code or a numerical library has changed. The earlier records are kept",
    "data": "the content of an input file has changed. The earlier records are kept",
    "untraced": "the earlier run recorded no trace",
    "failed": "the last attempt failed",
}


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._tasks = path / "tasks"
        self._failures = path / "failures"

    def check_usable(self) -> None:
        """Refuse a folder that holds something other than a run. Writes nothing."""
        # Listing comes first: a shard that starts now writes run.json before anything else.
        names = list_output_folder(self.path)
        if names and not (self.info() or self._read("plan.json", "cells")):
            raise InputError(
                f"{self.path} is not a run directory, and holds other files ({names[0]}, for "
                "one). Give --out a new or empty folder."
            )

    def begin(self, info: dict[str, Any], config: str, plan: Plan) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        self.write_info(info)
        self._tasks.mkdir(exist_ok=True)
        write_atomic(self.path / "config.yaml", config)
        write_atomic(self.path / "plan.json", plan.to_json())

    def info(self) -> dict[str, Any]:
        """The content of run.json; empty if it is missing or damaged."""
        return self._read("run.json", "versions")

    def write_info(self, info: dict[str, Any]) -> None:
        write_json(self.path / "run.json", info)

    def plan(self) -> Plan:
        try:
            return Plan.from_json(self._read("plan.json", "cells"))
        except (KeyError, TypeError, AttributeError):
            pass
        if self.info():
            raise InputError(
                f"{self.path / 'plan.json'} is missing or damaged. Repeat the `bpr run` command: "
                "it writes the plan again and keeps the finished tasks."
            )
        state = "is not a run directory" if self.path.exists() else "does not exist"
        raise InputError(f"{self.path} {state}. Give the folder that `bpr run` printed.")

    def _read(self, name: str, telltale: str) -> dict[str, Any]:
        data = read_json(self.path / name)
        if telltale not in data or not isinstance(data.get("format_version"), int):
            return {}
        if data["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.path / name} has format version {data['format_version']}, and this bpr "
                f"reads up to {FORMAT_VERSION}. Upgrade bpr."
            )
        return data

    def record_path(self, name: str) -> Path:
        return self._tasks / f"{name}.npz"

    def read_record(self, name: str) -> Record | None:
        """None if it is damaged, which can surface as almost any error of zipfile or NumPy."""
        try:
            record = Record.decode(self.record_path(name).read_bytes())
        except Exception:
            return None
        return record if record.name == name else None

    def keep(self, name: str, outcome: bytes | Failure) -> Path | None:
        """Returns the file of a failure."""
        failure = self._failures / f"{name}.json"
        if isinstance(outcome, Failure):
            self._failures.mkdir(exist_ok=True)
            write_json(failure, asdict(outcome))
            return failure
        write_atomic(self.record_path(name), outcome)
        failure.unlink(missing_ok=True)
        return None

    def look_up(
        self, names: Iterable[str], trace: bool
    ) -> Iterator[tuple[str, str, Record | None, str]]:
        """Each task's name and state, with its record if it is done, and why if it failed.

        A record is read in full, since only that shows damage.
        """
        failed, stored = _stems(self._failures, ".json"), _stems(self._tasks, ".npz")
        for name in names:
            record = self.read_record(name) if name in stored else None
            if record and (record.trace is not None or not trace):
                yield name, "done", record, ""
            elif name in failed:
                failure = read_json(self._failures / f"{name}.json")
                yield name, "failed", None, str(failure.get("message", "unknown cause"))
            elif name in stored:
                yield name, "untraced" if record else "damaged", None, ""
            else:
                yield name, "missing", None, ""

    def pending(self, plan: Plan, tasks: list[SweepTask]) -> tuple[list[SweepTask], list[str]]:
        """The tasks still to do, and why any are done again."""
        planned = {(cell.settings, cell.code, cell.data) for cell in plan.cells}
        earlier: dict[str, set[str]] = {}
        for name in _stems(self._tasks, ".npz"):
            what, *version = name.split(".")
            if len(version) == 2 and (what.split("-")[0], *version) not in planned:
                earlier.setdefault(what, set()).add(version[1])

        to_do, damaged, causes = [], [], Counter[str]()
        states = self.look_up((task.name for task in tasks), plan.trace)
        for task, (name, state, _, _) in zip(tasks, states, strict=True):
            what, _, data = name.split(".")
            if state != "done":
                to_do.append(task)
            if state == "damaged":
                damaged.append(f"{self.record_path(name)} is damaged; its task is redone.")
            elif state == "missing" and what in earlier:
                state = "code" if data in earlier[what] else "data"
            causes[state] += 1
        return to_do, first_lines(damaged) + [
            f"Recomputing {count(causes[cause], 'task')}: {why}."
            for cause, why in _CAUSES.items()
            if causes[cause]
        ]


class LastRun:
    """How a folder's last run stands to this one. A config file keeps its folder through edits."""

    def __init__(self, directory: RunDirectory, config: Path, plan: Plan) -> None:
        info = directory.info()
        self.command: str = info.get("reproduce", "")
        self.is_other_config = self.is_still_there = False
        words = shlex.split(self.command)[2:]
        self.overrides = [value for flag, value in pairwise(words) if flag == "--set"]
        if words:
            home = Path(info.get("working_directory", ""))
            out = words[-1] if "--out" in words[-2:] else "results/name"
            # The project may have been moved since, with its results or without them.
            then = home / words[0]
            beside = os.path.normpath(directory.path / os.path.relpath(then, home / out))
            places = then, beside, then if home.exists() else words[0]
            self.is_other_config = os.path.realpath(config) not in map(os.path.realpath, places)
            self.is_still_there = os.path.exists(beside)
        try:
            self.keeps_rows = directory.plan().rows() <= plan.rows()
        except InputError:
            self.keeps_rows = not info


def _stems(folder: Path, suffix: str) -> set[str]:
    names = os.listdir(folder) if folder.is_dir() else []
    return {name.removesuffix(suffix) for name in names if name.endswith(suffix)}
