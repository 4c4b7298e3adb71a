"""bpr run, and bpr report and bpr status on the folder that it writes."""

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bpr_cli.cli.terminal import (
    FAILED,
    PATH,
    command_line,
    quiet_option,
    set_option,
    take_workers,
    tell,
    warn,
    worker_options,
)
from bpr_cli.core.errors import count, first_lines, show

if TYPE_CHECKING:
    from bpr_cli.report.page import Page
    from bpr_cli.sweep import Sweep


def _read_shard(ctx: click.Context, option: Any, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise click.BadParameter(f"'{text}' is not I/N with I from 1 to N, such as 3/8.")
    return int(found[1]), int(found[2])


@click.command()
@click.argument("config", type=PATH)
@click.option("--out", type=PATH, metavar="DIR", help="Default: results/<the config's name>.")
@set_option("Override a key of the config. May be repeated.")
@worker_options("Worker processes. Default: all cores.")
@click.option("--dry-run", is_flag=True, help="Show the grid and the task count, and stop.")
@click.option("--force", is_flag=True, help="Recompute every task, and replace any tables in DIR.")
@quiet_option
@click.option("--shard", metavar="I/N", callback=_read_shard, help="Do only part I of N.")
def run(dry_run: bool, **flags: Any) -> None:
    """Run a config's sweep, and write its tables, figures and page.

    Finished tasks are kept, so repeating a command does only what is missing.

    \b
    Example:
      bpr run configs/noisy.yaml
      bpr run configs/noisy.yaml --set trials=5 --set 'noise.snr_db=[5, 15]'
    """
    from bpr_cli.runs.pool import head_start

    workers = take_workers(flags)
    if not (dry_run or workers.is_remote):
        click.get_current_context().with_resource(head_start())
    from bpr_cli.sweep import Sweep

    sweep = Sweep(workers=workers, **flags)
    if dry_run:
        return _describe(sweep)
    is_good, page = sweep.run(command_line())
    if page:
        _show_report(page, sweep.directory.path, sweep.quiet)
    else:
        gather = shlex.join(["bpr", "report", str(sweep.directory.path)])
        click.echo("Shard {}/{} has ended. After the last: {}".format(*flags["shard"], gather))
    click.get_current_context().exit(0 if is_good else FAILED)


def _describe(sweep: "Sweep") -> None:
    sweep.check_owner()
    plan = sweep.plan
    for axis in ("solver", *plan.axes):
        click.echo(f"{axis}: {', '.join(map(show, plan.values_of(axis)))}")
    click.echo(
        f"{count(len(plan.cells), 'combination')} × {count(plan.trials, 'trial')} × "
        f"{count(plan.repeats, 'repeat')}: {sweep.total} tasks"
    )
    if sweep.shard:
        click.echo(f"{len(sweep.tasks)} of them are in this shard")
    click.echo(f"{len(sweep.to_do)} to do, in {sweep.directory.path}")


def _show_report(page: "Page", folder: Path, quiet: bool) -> None:
    warn(page.warnings)
    if not quiet:
        for table in page.tables:
            click.echo(table.as_text() + "\n")
    click.echo(f"Results: {folder}")


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@quiet_option
def report(folder: Path, quiet: bool) -> None:
    """Rebuild tables, figures and the page from the finished tasks.

    This gathers shards, and shows a run that is partly done. It exits 1 if a task has failed.

    \b
    Example:
      bpr report results/noisy
    """
    from bpr_cli.report.run_report import write_report
    from bpr_cli.runs.directory import RunDirectory
    from bpr_cli.runs.provenance import now

    directory = RunDirectory(folder)
    run, page = write_report(directory, directory.plan())
    _show_report(page, folder, quiet)
    # No shard can know that it is the last, so the gathering ends a sharded run.
    if run.done.all() and (info := directory.info()).get("state") == "sharded":
        directory.write_info(info | {"state": "complete", "end": now()})
    click.get_current_context().exit(FAILED if run.failed else 0)


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
def status(folder: Path) -> None:
    """Count the tasks that are done, failed and missing. Safe while a run is going.

    \b
    Example:
      bpr status results/noisy
    """
    from bpr_cli.report.run_results import RunResults
    from bpr_cli.runs.directory import RunDirectory

    directory = RunDirectory(folder)
    run = RunResults(directory, directory.plan())
    tell(*first_lines(f"Failed: {title}: {why}" for title, why in run.failures))
    tell(*first_lines(f"Damaged, so missing: {path}" for path in run.damaged))
    done, total = run.done.sum(), count(run.done.size, "task")
    click.echo(f"{total}: {done} done, {run.failed} failed, {run.missing} missing")
    if info := directory.info():
        click.echo(f"Last recorded state: {info.get('state')} (started {info.get('start')})")
