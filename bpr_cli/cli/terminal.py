"""What the commands share: exit statuses, common options, messages and progress."""

import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import click

from bpr_cli.core.errors import InputError

FAILED, BAD_INPUT, UNTRUSTED, INTERRUPTED = 1, 2, 3, 130
MOST_JOBS = 4096
PATH = click.Path(path_type=Path, readable=False)

quiet_option = click.option("--quiet", "-q", is_flag=True, help="Show no progress or notices.")


def set_option(help_text: str) -> Any:
    return click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help=help_text)


def worker_options(jobs_help: str) -> Callable[[Callable[..., None]], Any]:
    """--jobs, --dask and --cluster, checked against each other, for `runs.workers.Workers`."""

    def decorate(command: Callable[..., None]) -> Any:
        @click.option(
            "--jobs", "-j", type=click.IntRange(1, MOST_JOBS), metavar="N", help=jobs_help
        )
        @click.option("--dask", metavar="ADDRESS", help="Use a running Dask cluster.")
        @click.option(
            "--cluster", type=PATH, metavar="FILE", help="Start Dask workers as batch jobs."
        )
        @wraps(command)
        def checked(**flags: Any) -> None:
            _prepare_workers(flags)
            command(**flags)

        return checked

    return decorate


def _prepare_workers(flags: dict[str, Any]) -> None:
    places = [f"--{name}" for name in ("shard", "dask", "cluster") if flags.get(name) is not None]
    if len(places) > 1:
        raise click.UsageError(f"{places[0]} and {places[1]} exclude each other. Give one.")
    if places in ([], ["--shard"]):
        return
    if flags["jobs"]:
        raise click.UsageError(f"--jobs counts local workers, so leave it out with {places[0]}.")

    from bpr_cli.runs.remote import require_extra, silence_dask

    require_extra(places[0])
    silence_dask()


def tell(*lines: str) -> None:
    for line in lines:
        click.echo(line, err=True)


def say(message: str) -> None:
    """As `tell`, without tearing a progress bar."""
    from tqdm import tqdm

    tqdm.write(message, file=sys.stderr)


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


class Progress:
    """A bar on a terminal. Elsewhere a plain line, after 5 s and then at growing intervals."""

    def __init__(self, total: int, noun: str, quiet: bool) -> None:
        from tqdm import tqdm

        self._total, self._noun, self._done = total, noun, 0
        self._is_plain = not quiet and not sys.stderr.isatty()
        self._bar = tqdm(total=total, unit=noun, leave=False, disable=quiet or self._is_plain)
        self._started = time.monotonic()
        self._next_line = 5.0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def advance(self, message: str | None = None) -> None:
        if message:
            say(message)
        self._done += 1
        self._bar.update()
        elapsed = time.monotonic() - self._started
        if self._is_plain and (elapsed >= self._next_line or self._done == self._total):
            self._next_line = elapsed + min(max(elapsed / 2, 10), 300)
            tell(f"{self._done}/{self._total} {self._noun}s in {elapsed:.0f} s")
