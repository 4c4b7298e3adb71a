"""The steps of a run, for `bpr run` and for `bpr_cli.run`."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.numerics.threads import FEW_ROWS
from bpr_cli.runs.batches import Workload
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.fingerprint import folder_suffix
from bpr_cli.runs.plan import Plan, arrays_of, tasks_of
from bpr_cli.runs.provenance import now, provenance
from bpr_cli.runs.runner import Engine, execute
from bpr_cli.runs.task_states import count, pending
from bpr_cli.runs.workers import Workers

if TYPE_CHECKING:
    from bpr_cli.report.run_report import Report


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
        self,
        config: Path | Mapping[str, Any],
        overrides: Sequence[str],
        out: Path | None,
        flags: Flags,
        say: Callable[[str], None],
    ) -> None:
        self.flags, self._say = flags, say
        self._experiment = experiment = load_experiment(config, overrides)
        self.plan = Plan.of(experiment)
        suffix = folder_suffix(
            list(overrides) if isinstance(config, Path) else experiment.filled_in
        )
        self.directory = RunDirectory(out or Path("results", experiment.name + suffix))
        self.directory.check_usable()
        if not isinstance(config, Path):
            config, overrides, out = self.directory.path / "config.yaml", [], self.directory.path
        sets = [word for override in overrides for word in ("--set", override)]
        self._reproduce = ["bpr", "run", str(config), *sets, *(["--out", str(out)] if out else [])]
        self._workers = Workers(flags.jobs, flags.dask, flags.cluster)

        self.tasks = tasks_of(experiment, self.plan)
        self.total = len(self.tasks)
        if flags.shard:
            self.tasks = self.tasks[flags.shard[0] - 1 :: flags.shard[1]]
        self.to_do, reasons = self.tasks, list[str]()
        if not flags.force:
            self.to_do, reasons = pending(self.directory, self.plan, self.tasks)
        for line in reasons if flags.quiet else [*self.plan.notices, *reasons]:
            say(line)

    def run(self, command: str, progress: Callable[..., Any]) -> "tuple[int, Report | None]":
        """How many tasks failed, and the report, which a shard does not write."""
        directory, shard = self.directory, self.flags.shard
        info = provenance(command, self._experiment.inputs.file_hashes)
        info |= {"reproduce": shlex.join(self._reproduce), "start": now(), "end": None}
        with ExitStack() as stack:
            # A cluster may still be refused, so it is opened before anything is written.
            engine = stack.enter_context(
                self._workers.open(self._workload(), directory.path / "logs", self._say)
            )
            state = "sharded" if shard else "running"
            directory.begin(info | {"state": state}, self._experiment.filled_in, self.plan)
            try:
                failed = self._execute(engine, progress)
                stack.close()
                if shard:
                    return failed, None
                from bpr_cli.report.run_report import write_report  # a shard needs no matplotlib

                report = write_report(directory, self.plan)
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
        state = "complete" if report.is_whole and not failed else "failed"
        directory.write_info(info | {"state": state, "end": now()})
        return failed, report

    def _execute(self, engine: Engine, progress: Callable[..., Any]) -> int:
        tasks, to_do = len(self.tasks), len(self.to_do)
        if not self.flags.quiet:
            self._say(f"{count(tasks, 'task')}: {tasks - to_do:,} done, {to_do:,} to do.")
        with progress(to_do, "task", self.flags.quiet) as bar:
            return execute(self.directory, engine, self.to_do, bar.advance, self._import_report)

    def _import_report(self) -> None:
        """That takes a second, which the first tasks hide."""
        if not self.flags.shard:
            import_module(
                "bpr_cli.report." + ("run_report" if self.plan.figures == [] else "figures")
            )

    def _workload(self) -> Workload:
        cells = self._experiment.grid.cells
        return Workload(
            len(self.to_do),
            {task.kind.split()[0] for task in self.to_do},
            arrays_of(self._experiment),
            max(cell.task_bytes for cell in cells),
            all(cell.scenario.layout.m > FEW_ROWS for cell in cells),
        )
