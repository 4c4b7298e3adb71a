"""bpr report and bpr status."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bpr_cli.cli.terminal import FAILED, PATH, quiet_option, tell, warn

if TYPE_CHECKING:
    from bpr_cli.report.run_report import Report


def show_report(written: "Report", folder: Path, quiet: bool) -> None:
    warn(written.warnings)
    if not quiet:
        for table in written.tables:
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
    written = write_report(directory, directory.plan())
    show_report(written, folder, quiet)
    # No shard can know that it is the last, so the gathering ends a sharded run.
    if written.is_whole and (info := directory.info()).get("state") == "sharded":
        directory.write_info(info | {"state": "complete", "end": now()})
    click.get_current_context().exit(FAILED if written.failed else 0)


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
def status(folder: Path) -> None:
    """Count the tasks that are done, failed and missing. Safe while a run is going.

    \b
    Example:
      bpr status results/noisy
    """
    from bpr_cli.core.errors import MOST_NAMED
    from bpr_cli.runs.directory import RunDirectory
    from bpr_cli.runs.task_states import TaskStates, count

    directory = RunDirectory(folder)
    plan, info = directory.plan(), directory.info()
    task_states = TaskStates(directory, plan.trace)
    states, problems = Counter[str](), dict[str, None]()
    for cell in plan.cells:
        for _, _, found in task_states.of_cell(plan, cell):
            states[found.state] += 1
            if found.state == "failed":
                problems[f"Failed: {plan.title(cell)}: {found.message}"] = None
            elif found.state == "damaged":
                problems[f"Damaged, so missing: {directory.record_path(found.name)}"] = None
    total, done, failed = states.total(), states["done"], states["failed"]
    tell(*list(problems)[:MOST_NAMED])
    click.echo(
        f"{count(total, 'task')}: {done} done, {failed} failed, {total - done - failed} missing"
    )
    if info:
        click.echo(f"Last recorded state: {info.get('state')} (started {info.get('start')})")
