"""Which of a run's tasks are done."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from bpr_cli.core.errors import first_lines
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.plan import Plan
from bpr_cli.runs.records import Record
from bpr_cli.runs.task import Task

_CAUSES = {
    "code": "the numerical code or a numerical library has changed. The earlier records are kept",
    "data": "the content of an input file has changed. The earlier records are kept",
    "untraced": "the earlier run recorded no trace",
    "failed": "the last attempt failed",
}


def look_up(
    directory: RunDirectory, names: Iterable[str], trace: bool
) -> Iterator[tuple[str, str, Record | None, str]]:
    """Each task's name and state, with its record if it is done, and why if it failed.

    A record is read in full, since only that shows damage.
    """
    failures, stored = directory.failures(), directory.record_names()
    for name in names:
        record = directory.read_record(name) if name in stored else None
        if record and (record.trace is not None or not trace):
            yield name, "done", record, ""
        elif name in failures:
            yield name, "failed", None, failures[name]
        elif name in stored:
            yield name, "untraced" if record else "damaged", None, ""
        else:
            yield name, "missing", None, ""


def pending(
    directory: RunDirectory, plan: Plan, tasks: Sequence[Task]
) -> tuple[list[Task], list[str]]:
    """The tasks still to do, and why any are done again."""
    planned = {(cell.settings, cell.code, cell.data) for cell in plan.cells}
    earlier: dict[str, set[str]] = {}
    for name in directory.record_names():
        what, *version = name.split(".")
        if len(version) == 2 and (what.split("-")[0], *version) not in planned:
            earlier.setdefault(what, set()).add(version[1])

    to_do, damaged, causes = [], [], Counter[str]()
    states = look_up(directory, (task.name for task in tasks), plan.trace)
    for task, (name, state, _, _) in zip(tasks, states, strict=True):
        what, _, data = name.split(".")
        if state != "done":
            to_do.append(task)
        if state == "damaged":
            damaged.append(f"{directory.record_path(name)} is damaged; its task is redone.")
        elif state == "missing" and what in earlier:
            state = "code" if data in earlier[what] else "data"
        causes[state] += 1
    return to_do, first_lines(damaged) + [
        f"Recomputing {count(causes[cause], 'task')}: {why}."
        for cause, why in _CAUSES.items()
        if causes[cause]
    ]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
