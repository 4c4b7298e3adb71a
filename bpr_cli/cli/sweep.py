"""bpr run: its steps, and what it says at each."""

import shlex
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click

from bpr_cli.cli.report import show_report
from bpr_cli.cli.terminal import FAILED, Progress, command_line, say, tell
from bpr_cli.config.experiment import load_experiment
from bpr_cli.config.sections import show
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.fingerprint import digest
from bpr_cli.runs.local import default_jobs, run_locally
from bpr_cli.runs.plan import Plan, arrays_of, tasks_of
from bpr_cli.runs.provenance import now, provenance
from bpr_cli.runs.runner import execute
from bpr_cli.runs.task import Executor, Task
from bpr_cli.runs.task_states import count, pending


@dataclass(frozen=True)
class Flags:
    jobs: int | None
    force: bool
    quiet: bool
    shard: tuple[int, int] | None
    dask: str | None
    cluster: Path | None


class Sweep:
    """Building one checks all the input, and writes nothing."""

    def __init__(
        self, config: Path, overrides: Sequence[str], out: Path | None, flags: Flags
    ) -> None:
        self._flags = flags
        self._remote: Callable[..., AbstractContextManager[Executor]] | None = None
        self._experiment = load_experiment(config, overrides)
        self._plan = Plan.of(self._experiment)
        suffix = f"-{digest(ascii(list(overrides)), 8)}" if overrides else ""
        self._directory = RunDirectory(out or Path("results", config.stem + suffix))
        self._directory.check_usable()
        if flags.dask is not None or flags.cluster:
            self._remote = _remote_executor(flags, self._directory.path / "logs")
        sets = [word for override in overrides for word in ("--set", override)]
        self._command = ["bpr", "run", str(config), *sets, *(["--out", str(out)] if out else [])]

        self._tasks = tasks_of(self._experiment, self._plan)
        self._total = len(self._tasks)
        if flags.shard:
            self._tasks = self._tasks[flags.shard[0] - 1 :: flags.shard[1]]
        self._to_do, reasons = self._tasks, list[str]()
        if not flags.force:
            self._to_do, reasons = pending(self._directory, self._plan, self._tasks)
        self._note(*self._plan.notices)
        tell(*reasons)

    def _note(self, *lines: str) -> None:
        if not self._flags.quiet:
            tell(*lines)

    def describe(self) -> None:
        plan = self._plan
        for axis in ("solver", *plan.axes):
            values = dict.fromkeys(
                cell.columns[axis] for cell in plan.cells if axis in cell.columns
            )
            click.echo(f"{axis}: {', '.join(map(show, values))}")
        click.echo(
            f"{count(len(plan.cells), 'combination')} × {count(plan.trials, 'trial')} × "
            f"{count(plan.repeats, 'repeat')}: {self._total} tasks"
        )
        if self._flags.shard:
            click.echo(f"{len(self._tasks)} of them are in this shard")
        click.echo(f"{len(self._to_do)} to do, in {self._directory.path}")

    def run(self) -> int:
        """The exit status."""
        directory, shard = self._directory, self._flags.shard
        info = provenance(command_line(), self._experiment.inputs.file_hashes)
        info |= {"reproduce": shlex.join(self._command), "start": now(), "end": None}
        with ExitStack() as stack:
            # A cluster may still be refused, so it is opened before anything is written.
            executor = stack.enter_context(self._executor(self._to_do))
            state = "sharded" if shard else "running"
            directory.begin(info | {"state": state}, self._experiment.filled_in, self._plan)
            try:
                failed = self._execute(executor)
                stack.close()
                if shard:
                    gather = shlex.join(["bpr", "report", str(directory.path)])
                    click.echo(f"Shard {shard[0]}/{shard[1]} has ended. After the last: {gather}")
                    return FAILED if failed else 0
                is_whole = show_report(directory, self._plan, self._flags.quiet).is_whole
            except BaseException as error:
                was_signal = isinstance(error, KeyboardInterrupt)
                if not shard:
                    with suppress(OSError):
                        state = "interrupted" if was_signal else "failed"
                        directory.write_info(info | {"state": state, "end": now()})
                if was_signal:
                    kept = f"Finished tasks are kept in {directory.path}."
                    raise KeyboardInterrupt(f"{kept} Repeat the command to go on.") from None
                raise
        is_good = is_whole and not failed
        directory.write_info(info | {"state": "complete" if is_good else "failed", "end": now()})
        return 0 if is_good else FAILED

    def _execute(self, executor: Executor) -> int:
        done = len(self._tasks) - len(self._to_do)
        self._note(f"{count(len(self._tasks), 'task')}: {done:,} done, {len(self._to_do):,} to do.")
        with Progress(len(self._to_do), "task", self._flags.quiet) as progress:
            inputs = arrays_of(self._experiment)
            return execute(self._directory, executor, self._to_do, inputs, progress.advance)

    def _executor(self, tasks: Sequence[Task]) -> AbstractContextManager[Executor]:
        if self._remote and tasks:
            return self._remote(tasks, say=say)
        largest = max(cell.task_bytes for cell in self._experiment.grid.cells)
        return nullcontext(partial(run_locally, self._flags.jobs or default_jobs(largest)))


def _remote_executor(flags: Flags, logs: Path) -> Callable[..., AbstractContextManager[Executor]]:
    from bpr_cli.config.cluster import read_cluster_file
    from bpr_cli.runs import remote

    remote.require_extra("--cluster" if flags.cluster else "--dask")
    if flags.cluster:
        return partial(remote.start_jobs, read_cluster_file(flags.cluster), logs=logs)
    return partial(remote.connect, str(flags.dask))
