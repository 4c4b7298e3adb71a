"""bpr run: its flags, and what it prints."""

import re
import shlex
from typing import TYPE_CHECKING, Any

import click

from bpr_cli.cli.report import show_report
from bpr_cli.cli.terminal import (
    FAILED,
    PATH,
    command_line,
    quiet_option,
    set_option,
    worker_options,
)

if TYPE_CHECKING:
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

    if not (dry_run or flags["workers"].is_remote):
        click.get_current_context().with_resource(head_start())
    from bpr_cli.sweep import Sweep

    sweep = Sweep(**flags)
    if dry_run:
        return _describe(sweep)
    is_good, page = sweep.run(command_line())
    if page:
        show_report(page, sweep.directory.path, sweep.quiet)
    else:
        gather = shlex.join(["bpr", "report", str(sweep.directory.path)])
        click.echo("Shard {}/{} has ended. After the last: {}".format(*flags["shard"], gather))
    click.get_current_context().exit(0 if is_good else FAILED)


def _describe(sweep: "Sweep") -> None:
    from bpr_cli.core.errors import count, show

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
