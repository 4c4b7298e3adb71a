"""The `bpr` command. Each subcommand imports the heavy modules itself, so that help is quick."""

import atexit
import gc
import io
import sys
from typing import Any

import click

from bpr_cli import __version__
from bpr_cli.cli.catalogue import init, list_kinds, schema
from bpr_cli.cli.predict import predict
from bpr_cli.cli.report import report, status
from bpr_cli.cli.run import run
from bpr_cli.cli.signals import interruptible
from bpr_cli.cli.solve import simulate, solve
from bpr_cli.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, in_working_directory, tell
from bpr_cli.core.errors import InputError


class _Commands(click.Group):
    """Turns every expected way of stopping into one message and its exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        # Searching the libraries' objects for garbage, while they load and again at the exit,
        # would take a quarter of a short command's time.
        gc.set_threshold(*gc.get_threshold()[:2], 1000)
        atexit.register(gc.freeze)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        try:
            with interruptible(), in_working_directory():
                return super().invoke(ctx)
        except InputError as error:
            message, code = f"Error: {error}", BAD_INPUT
        except KeyboardInterrupt as error:
            message, code = f"Interrupted. {error}".strip(), INTERRUPTED
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = f"{error.filename}: " * bool(error.filename) + (error.strerror or str(error))
            advice = "Finished work is intact. Remove the cause, and repeat the command."
            message, code = f"Error: {cause}. {advice}", FAILED
        except MemoryError:
            message, code = "Error: out of memory. Try a smaller problem.", FAILED
        tell(message)
        ctx.exit(code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bpr")
def main() -> None:
    """Phase retrieval from one bit per measurement.

    \b
    Example:
      bpr init configs
      bpr run configs/noisy.yaml

    Exit status: 0 done, 1 some work failed, 2 bad input, 3 not trusted (with --strict),
    130 interrupted.
    """


for command in (run, report, status, predict, solve, simulate, init, list_kinds, schema):
    main.add_command(command)
