"""bpr run: its flags, and what it prints."""

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bpr_cli.cli.report import show_report
from bpr_cli.cli.terminal import (
    FAILED,
    PATH,
    Progress,
    command_line,
    quiet_option,
    say,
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
@click.option("--force", is_flag=True, help="Recompute tasks that are already done.")
@quiet_option
@click.option("--shard", metavar="I/N", callback=_read_shard, help="Do only part I of N.")
def run(
    config: Path, overrides: tuple[str, ...], dry_run: bool, out: Path | None, **flags: Any
) -> None:
    """Run a config's sweep, and write its tables, figures and page.

    Finished tasks are kept, so repeating a command does only what is missing.

    \b
    Example:
      bpr run configs/noisy.yaml
      bpr run configs/noisy.yaml --set trials=5 --set 'noise.snr_db=[5, 15]'
    """
    from bpr_cli.sweep import Flags, Sweep

    sweep = Sweep(config, overrides, out, Flags(**flags), say)
    if dry_run:
        return _describe(sweep)
    failed, report = sweep.run(command_line(), Progress)
    if report:
        show_report(report, sweep.directory.path, flags["quiet"])
    else:
        gather = shlex.join(["bpr", "report", str(sweep.directory.path)])
        index, shards = flags["shard"]
        click.echo(f"Shard {index}/{shards} has ended. After the last: {gather}")
    click.get_current_context().exit(FAILED if failed or (report and not report.is_whole) else 0)


def _describe(sweep: "Sweep") -> None:
    from bpr_cli.config.sections import show
    from bpr_cli.runs.task_states import count

    plan = sweep.plan
    for axis in ("solver", *plan.axes):
        values = dict.fromkeys(cell.columns[axis] for cell in plan.cells if axis in cell.columns)
        click.echo(f"{axis}: {', '.join(map(show, values))}")
    click.echo(
        f"{count(len(plan.cells), 'combination')} × {count(plan.trials, 'trial')} × "
        f"{count(plan.repeats, 'repeat')}: {sweep.total} tasks"
    )
    if sweep.flags.shard:
        click.echo(f"{len(sweep.tasks)} of them are in this shard")
    click.echo(f"{len(sweep.to_do)} to do, in {sweep.directory.path}")
