"""What the commands share: exit statuses, common options, messages and progress."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bpr_cli.core.errors import InputError

if TYPE_CHECKING:
    from bpr_cli.runs.workers import Workers

FAILED, BAD_INPUT, UNTRUSTED, INTERRUPTED = 1, 2, 3, 130
MOST_JOBS = 4096
PATH = click.Path(path_type=Path, readable=False)

quiet_option = click.option("--quiet", "-q", is_flag=True, help="Show no progress or notices.")


def set_option(help_text: str) -> Any:
    return click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help=help_text)


def worker_options(jobs_help: str) -> Any:
    """The flags that `take_workers` reads."""
    counts = click.IntRange(1, MOST_JOBS)
    jobs = click.option("--jobs", "-j", type=counts, metavar="N", help=jobs_help)
    dask = click.option("--dask", metavar="ADDRESS", help="Use a running Dask cluster.")
    batch_help = "Start Dask workers as batch jobs."
    cluster = click.option("--cluster", type=PATH, metavar="FILE", help=batch_help)
    return lambda command: jobs(dask(cluster(command)))


def take_workers(flags: dict[str, Any]) -> "Workers":
    from bpr_cli.runs.remote import silence_dask
    from bpr_cli.runs.workers import Workers

    places = [f"--{name}" for name in ("shard", "dask", "cluster") if flags.get(name) is not None]
    if len(places) > 1:
        raise click.UsageError(f"{places[0]} and {places[1]} exclude each other. Give one.")
    if flags["jobs"] and places not in ([], ["--shard"]):
        raise click.UsageError(f"--jobs counts local workers, so leave it out with {places[0]}.")
    workers = Workers(flags.pop("jobs"), flags.pop("dask"), flags.pop("cluster"))
    if workers.is_remote:
        silence_dask()
    return workers


def tell(*lines: str) -> None:
    for line in lines:
        click.echo(line, err=True)


def warn(warnings: Any) -> None:
    tell(*(f"Warning: {warning}" for warning in warnings))


@contextmanager
def in_working_directory() -> Iterator[None]:
    """If it is deleted, before or meanwhile, that is the cause of whatever else goes wrong."""
    try:
        Path.cwd()
        yield
    except (OSError, InputError):
        try:
            Path.cwd()
        except FileNotFoundError:
            raise InputError(
                "the working directory has been deleted. Change to a folder that exists, with cd "
                "and its full path, and try again."
            ) from None
        raise


def command_line() -> str:
    return shlex.join(["bpr", *sys.argv[1:]])
