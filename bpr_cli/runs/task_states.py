"""Which of a run's tasks are done."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from bpr_cli.core.errors import MOST_NAMED
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.plan import Plan, PlannedCell
from bpr_cli.runs.records import DamagedRecordError, Record
from bpr_cli.runs.task import Task

State = Literal["done", "failed", "damaged", "untraced", "missing"]


@dataclass(frozen=True)
class TaskState:
    name: str
    state: State
    record: Record | None = None
    message: str = ""


class TaskStates:
    """Reads each record in full, one at a time, since only that shows damage."""

    def __init__(self, directory: RunDirectory, trace: bool) -> None:
        self._directory, self._trace = directory, trace
        self._failures = directory.failures()
        self.names = directory.record_names()

    def find(self, name: str) -> TaskState:
        state: State = "missing"
        if name in self.names:
            try:
                record = self._directory.read_record(name)
                if record.trace is not None or not self._trace:
                    return TaskState(name, "done", record)
                state = "untraced"
            except DamagedRecordError:
                state = "damaged"
        if name in self._failures:
            return TaskState(name, "failed", message=self._failures[name])
        return TaskState(name, state)

    def of_cell(self, plan: Plan, cell: PlannedCell) -> Iterator[tuple[int, int, TaskState]]:
        for trial, repeat in plan.draws():
            yield trial, repeat, self.find(cell.record_name(trial, repeat))


def pending(
    directory: RunDirectory, plan: Plan, tasks: Sequence[Task]
) -> tuple[list[Task], list[str]]:
    """The tasks still to do, and why any are done again."""
    task_states = TaskStates(directory, plan.trace)
    planned = {(cell.settings, cell.code, cell.data) for cell in plan.cells}
    earlier: dict[str, set[str]] = {}
    for name in task_states.names:
        what, *version = name.split(".")
        if len(version) == 2 and (what.split("-")[0], *version) not in planned:
            earlier.setdefault(what, set()).add(version[1])

    to_do, damaged, causes = [], [], Counter[str]()
    for task in tasks:
        state = task_states.find(task.name).state
        if state == "done":
            continue
        to_do.append(task)
        what, _, data = task.name.split(".")
        if state == "damaged":
            damaged.append(f"{directory.record_path(task.name)} is damaged; its task is redone.")
        elif state == "missing" and what in earlier:
            causes["code" if data in earlier[what] else "data"] += 1
        else:
            causes[state] += 1
    reasons = damaged[:MOST_NAMED]
    if len(damaged) > MOST_NAMED:
        reasons.append(f"{len(damaged) - MOST_NAMED} more records are damaged, and redone.")
    reasons += [
        f"Recomputing {count(causes[cause], 'task')}: {why}."
        for cause, why in _CAUSES.items()
        if causes[cause]
    ]
    return to_do, reasons


_CAUSES = {
    "code": "the numerical code or a numerical library has changed. The earlier records are kept",
    "data": "the content of an input file has changed. The earlier records are kept",
    "untraced": "the earlier run recorded no trace",
    "failed": "the last attempt failed",
}


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
