"""Do a run's pending tasks, and write each as it finishes."""

from collections.abc import Callable, Sequence
from contextlib import closing

from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.task import Arrays, Executor, Failure, Task


def execute(
    directory: RunDirectory,
    executor: Executor,
    tasks: Sequence[Task],
    inputs: Arrays,
    on_finish: Callable[[str | None], None],
) -> int:
    """Returns how many failed. `on_finish` gets None for a success, else what to tell the user."""
    failed = 0
    with closing(executor(tasks, inputs)) as finished:
        for task, outcome in finished:
            if isinstance(outcome, Failure):
                failed += 1
                path = directory.write_failure(task.name, outcome)
                which = f"{task.title}, trial {task.trial}, repeat {task.repeat}"
                on_finish(f"Failed: {which}: {outcome.message} (details in {path})")
            else:
                directory.write_record(task.name, outcome)
                on_finish(None)
    return failed
