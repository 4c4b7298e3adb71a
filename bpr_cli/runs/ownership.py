"""A run directory belongs to one config file, however that is edited."""

import os
import shlex
from itertools import pairwise
from pathlib import Path

from bpr_cli.core.errors import InputError
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.plan import Plan


class Ownership:
    """How the last run in a folder stands to one of this config and plan."""

    def __init__(self, directory: RunDirectory, config: Path, plan: Plan) -> None:
        info = directory.info()
        self.last_command: str = info.get("reproduce", "")
        self.is_other_config = self.is_still_there = False
        words = shlex.split(self.last_command)[2:]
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
            old, new = _rows(directory.plan()), _rows(plan)
            self.keeps_rows, self.has_same_rows = old <= new, old == new
        except InputError:
            self.keeps_rows, self.has_same_rows = not info, True


def _rows(plan: Plan) -> set[object]:
    """One plan has every row of another's tables if it has all of these."""
    cells = {(cell.columns["solver"], cell.settings, cell.data) for cell in plan.cells}
    return {*cells, *plan.draws()}
