"""The steps of a run, for `bpr run` and for `bpr_cli.run`."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.errors import InputError
from bpr_cli.core.numerics.threads import FEW_ROWS
from bpr_cli.report.page import Page
from bpr_cli.report.run_report import write_report
from bpr_cli.runs.batches import Workload
from bpr_cli.runs.directory import RunDirectory
from bpr_cli.runs.fingerprint import folder_suffix
from bpr_cli.runs.ownership import Ownership
from bpr_cli.runs.plan import Plan, arrays_of, tasks_of
from bpr_cli.runs.provenance import now, provenance
from bpr_cli.runs.runner import Engine, execute
from bpr_cli.runs.task import parts_of
from bpr_cli.runs.task_states import count, pending
from bpr_cli.runs.workers import Workers


@dataclass
class Sweep:
    """Building one checks all the input, and writes nothing."""

    config: Path | Mapping[str, Any]
    overrides: Sequence[str]
    out: Path | None
    say: Callable[[str], None]
    workers: Workers
    force: bool
    quiet: bool
    shard: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        self._experiment = load_experiment(self.config, self.overrides)
        self.plan = Plan.of(self._experiment)
        self._choose_directory()
        self.tasks = tasks_of(self._experiment, self.plan)
        self.total = len(self.tasks)
        if self.shard:
            self.tasks = self.tasks[self.shard[0] - 1 :: self.shard[1]]
        self.to_do, reasons = self.tasks, list[str]()
        if not self.force:
            self.to_do, reasons = pending(self.directory, self.plan, self.tasks)
        for line in reasons if self.quiet else [*self.plan.notices, *reasons]:
            self.say(line)

    def _choose_directory(self) -> None:
        config, out, experiment = self.config, self.out, self._experiment
        unnamed = list(self.overrides) if isinstance(config, Path) else experiment.filled_in
        path = out or Path("results", experiment.name + folder_suffix(unnamed))
        sets = [word for override in self.overrides for word in ("--set", override)]
        if not isinstance(config, Path):
            config, sets, out = path / "config.yaml", [], path
        last = Ownership(RunDirectory(path), config, self.plan)
        if not out and last.is_other_config and (last.is_still_there or not last.keeps_rows):
            self.say(f"{path} is another config's (`{last.last_command}`), and is left as it is.")
            path = Path(f"{path}{folder_suffix(str(config))}")
        self._config_file, self.directory = config, RunDirectory(path)
        words = ["bpr", "run", str(config), *sets, *(["--out", str(out)] if out else [])]
        self._reproduce = shlex.join(words)
        self.directory.check_usable()

    def check_owner(self) -> None:
        """Another config's tables are replaced only if no row is lost, or by force."""
        path, is_file = self.directory.path, isinstance(self.config, Path)
        last = Ownership(self.directory, self._config_file, self.plan)
        is_stored = is_file and self._config_file.resolve() == path.resolve() / "config.yaml"
        if last.is_other_config and not (last.keeps_rows or is_stored or self.force):
            raise InputError(
                f"{path} holds the results of another config (`{last.last_command}`), and this "
                "run would replace its tables. Give --out another folder, or add --force."
            )
        is_edit = is_file and last.overrides == list(self.overrides)
        if last.is_other_config or not (last.keeps_rows or is_edit):
            self.say(f"This replaces the tables of `{last.last_command}`, and keeps its records.")

    def run(self, command: str, progress: Callable[..., Any]) -> tuple[bool, Page | None]:
        """Whether all went well, and the report, which a shard does not write."""
        directory, config = self.directory, self._experiment.filled_in
        info = provenance(command, self._experiment.inputs.file_hashes)
        info |= {"reproduce": self._reproduce, "start": now(), "end": None}
        with ExitStack() as stack:
            # A cluster may still be refused, so it is opened before anything is written.
            logs = directory.path / "logs"
            engine = stack.enter_context(self.workers.open(self._workload(), logs, self.say))
            self.check_owner()
            info["state"] = "sharded" if self.shard else "running"
            directory.begin(info, config, self.plan)
            state = "failed"
            try:
                failed = self._execute(engine, progress)
                stack.close()
                if not self._is_current():
                    raise InputError(
                        f"another run has begun in {directory.path} meanwhile, and the tables "
                        "there are its own. Give each run its own --out. Finished tasks are kept."
                    )
                if self.shard:
                    return not failed, None
                directory.begin(info, config, self.plan)  # runs that begin at once mix their files
                results, page = write_report(directory, self.plan)
                state = "complete" if results.done.all() and not failed else "failed"
                return state == "complete", page
            except KeyboardInterrupt:
                state, kept = "interrupted", f"Finished tasks are kept in {directory.path}."
                raise KeyboardInterrupt(f"{kept} Repeat the command to go on.") from None
            finally:
                if not self.shard and self._is_current():
                    with suppress(OSError):
                        directory.write_info(info | {"state": state, "end": now()})

    def _is_current(self) -> bool:
        """There are no locks: of several runs at once, the last to begin has the folder."""
        return Ownership(self.directory, self._config_file, self.plan).has_same_rows

    def _execute(self, engine: Engine, progress: Callable[..., Any]) -> int:
        def import_figures() -> None:
            """That takes half a second, which the first tasks hide."""
            if self.plan.figures != [] and not self.shard:
                import_module("bpr_cli.report.figures")
                import_module("matplotlib.backends.backend_pdf")

        tasks, to_do = len(self.tasks), len(self.to_do)
        if not self.quiet:
            self.say(f"{count(tasks, 'task')}: {tasks - to_do:,} done, {to_do:,} to do.")
        with progress(to_do, "task", self.quiet) as bar:
            return execute(self.directory, engine, self.to_do, bar.advance, import_figures)

    def _workload(self) -> Workload:
        cells = self._experiment.grid.cells
        return Workload(
            len(self.to_do),
            {parts_of(task.settings) for task in self.to_do},
            arrays_of(self._experiment),
            max(cell.task_bytes for cell in cells),
            all(cell.scenario.layout.m > FEW_ROWS for cell in cells),
        )
