"""The `bpr` command. Each subcommand imports the heavy modules itself, so that help is quick."""

import atexit
import gc
import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from bpr_cli import __version__
from bpr_cli.cli.catalogue import init, list_kinds, schema
from bpr_cli.cli.predict import predict
from bpr_cli.cli.run import report, run, status
from bpr_cli.cli.solve import simulate, solve
from bpr_cli.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, in_working_directory, tell
from bpr_cli.core.errors import InputError

_STOPS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


class _Stop(KeyboardInterrupt):
    """If a plain one passes through `exec`, as in many an import, Python later dies of SIGINT."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C, a scheduler's SIGTERM and a closed terminal all arrive as one KeyboardInterrupt."""
    stopping = threading.Event()

    def interrupt(number: int, frame: Any) -> None:
        if not stopping.is_set():  # a second signal must not cut the clean-up short
            stopping.set()
            raise _Stop

    def on_unraisable(event: Any) -> None:
        """Python drops an exception that lands in a destructor, so the signal is sent again."""
        if not issubclass(event.exc_type, KeyboardInterrupt):
            return sys.__unraisablehook__(event)
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        return stopping.clear()

    sys.unraisablehook = on_unraisable
    for stop in _STOPS:
        if stop.name != "SIGHUP" or signal.getsignal(stop) != signal.SIG_IGN:  # under nohup
            signal.signal(stop, interrupt)
    try:
        yield
    except Exception as error:
        if stopping.is_set():  # an interrupted import, for one, raises an error of its own
            raise KeyboardInterrupt from error
        raise
    finally:
        stopping.set()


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
            with _interruptible(), in_working_directory():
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
