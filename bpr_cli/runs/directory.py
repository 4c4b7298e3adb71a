"""A run directory. Every write is a rename, so any number of processes can share one on NFS."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bpr_cli.core.errors import InputError
from bpr_cli.files.writing import list_output_folder, read_json, write_atomic, write_json
from bpr_cli.runs.batches import Failure
from bpr_cli.runs.plan import Plan
from bpr_cli.runs.records import FORMAT_VERSION, Record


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

    def record_names(self) -> set[str]:
        return _stems(self._tasks, ".npz")

    def record_path(self, name: str) -> Path:
        return self._tasks / f"{name}.npz"

    def read_record(self, name: str) -> Record | None:
        """None if it is damaged, which can surface as almost any error of zipfile or NumPy."""
        try:
            record = Record.decode(self.record_path(name).read_bytes())
        except Exception:
            return None
        return record if record.name == name else None

    def write_record(self, name: str, data: bytes) -> None:
        write_atomic(self.record_path(name), data)
        (self._failures / f"{name}.json").unlink(missing_ok=True)

    def failures(self) -> dict[str, str]:
        """The message of each task whose last attempt failed."""
        return {
            name: str(read_json(self._failures / f"{name}.json").get("message", "unknown cause"))
            for name in _stems(self._failures, ".json")
        }

    def write_failure(self, name: str, failure: Failure) -> Path:
        self._failures.mkdir(exist_ok=True)
        path = self._failures / f"{name}.json"
        write_json(path, asdict(failure))
        return path


def _stems(folder: Path, suffix: str) -> set[str]:
    names = os.listdir(folder) if folder.is_dir() else []
    return {name.removesuffix(suffix) for name in names if name.endswith(suffix)}
