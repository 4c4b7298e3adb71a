"""bpr report and bpr status."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from bpr_cli.cli.terminal import FAILED, PATH, quiet_option, tell, warn
from bpr_cli.core.errors import first_lines

if TYPE_CHECKING:
    from bpr_cli.report.page import Page


def show_report(page: "Page", folder: Path, quiet: bool) -> None:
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
    show_report(page, folder, quiet)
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
    from bpr_cli.core.errors import count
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
