"""The steps of a run, for `bpr run` and for `bpr_cli.run`."""

import shlex
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.errors import InputError, count
from bpr_cli.core.numerics.threads import FEW_ROWS
from bpr_cli.report.page import Page
from bpr_cli.report.run_report import write_report
from bpr_cli.runs.directory import LastRun, RunDirectory
from bpr_cli.runs.engine import Engine, execute
from bpr_cli.runs.plan import Plan, arrays_of, tasks_of
from bpr_cli.runs.progress import Progress, say
from bpr_cli.runs.provenance import folder_suffix, now, provenance
from bpr_cli.runs.task import parts_of
from bpr_cli.runs.workers import Workers


@dataclass
class Sweep:
    """Building one checks all the input, and writes nothing."""

    config: Path | Mapping[str, Any]
    overrides: Sequence[str]
    out: Path | None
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
            self.to_do, reasons = self.directory.pending(self.plan, self.tasks)
        for line in reasons if self.quiet else [*self.plan.notices, *reasons]:
            say(line)

    def _choose_directory(self) -> None:
        config, out, experiment = self.config, self.out, self._experiment
        unnamed = list(self.overrides) if isinstance(config, Path) else experiment.filled_in
        path = out or Path("results", experiment.name + folder_suffix(unnamed))
        sets = [word for override in self.overrides for word in ("--set", override)]
        if not isinstance(config, Path):
            config, sets, out = path / "config.yaml", [], path
        last = LastRun(RunDirectory(path), config, self.plan)
        if not out and last.is_other_config and (last.is_still_there or not last.keeps_rows):
            say(f"{path} is another config's (`{last.command}`), and is left as it is.")
            path = Path(f"{path}{folder_suffix(str(config))}")
        self._config_file, self.directory = config, RunDirectory(path)
        words = ["bpr", "run", str(config), *sets, *(["--out", str(out)] if out else [])]
        self._reproduce = shlex.join(words)
        self.directory.check_usable()

    def check_owner(self) -> None:
        """Another config's tables are replaced only if no row is lost, or by force."""
        path, is_file = self.directory.path, isinstance(self.config, Path)
        last = LastRun(self.directory, self._config_file, self.plan)
        is_stored = is_file and self._config_file.resolve() == path.resolve() / "config.yaml"
        if last.is_other_config and not (last.keeps_rows or is_stored or self.force):
            raise InputError(
                f"{path} holds the results of another config (`{last.command}`), and this "
                "run would replace its tables. Give --out another folder, or add --force."
            )
        is_edit = is_file and last.overrides == list(self.overrides)
        if last.is_other_config or not (last.keeps_rows or is_edit):
            say(f"This replaces the tables of `{last.command}`, and keeps its records.")

    def run(self, command: str) -> tuple[bool, Page | None]:
        """Whether all went well, and the report, which a shard does not write."""
        directory, config = self.directory, self._experiment.filled_in
        info = provenance(command, self._experiment.inputs.file_hashes)
        info |= {"reproduce": self._reproduce, "start": now(), "end": None}
        with ExitStack() as stack:
            # A cluster may still be refused, so it is opened before anything is written.
            engine = stack.enter_context(self._open_workers())
            self.check_owner()
            info["state"] = "sharded" if self.shard else "running"
            directory.begin(info, config, self.plan)
            state = "failed"
            try:
                failed = self._execute(engine)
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
        with suppress(InputError):
            return self.directory.plan().rows() == self.plan.rows()
        return True

    def _open_workers(self) -> AbstractContextManager[Engine]:
        cells = self._experiment.grid.cells
        return self.workers.open(
            len(self.to_do),
            {parts_of(task.settings) for task in self.to_do},
            arrays_of(self._experiment),
            self.directory.path / "logs",
            max(cell.task_bytes for cell in cells),
            all(cell.scenario.layout.m > FEW_ROWS for cell in cells),
        )

    def _execute(self, engine: Engine) -> int:
        tasks, to_do = len(self.tasks), len(self.to_do)
        if not self.quiet:
            say(f"{count(tasks, 'task')}: {tasks - to_do:,} done, {to_do:,} to do.")
        with ThreadPoolExecutor(1) as meanwhile, Progress(to_do, "task", self.quiet) as bar:
            if to_do and self.plan.figures != [] and not self.shard:
                for module in ("bpr_cli.report.figures", "matplotlib.backends.backend_pdf"):
                    meanwhile.submit(import_module, module)  # half a second, which the tasks hide
            return execute(engine, self.to_do, self.directory.keep, bar.advance)
