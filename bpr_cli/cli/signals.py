"""Ctrl-C, a scheduler's SIGTERM and a closed terminal all arrive as one KeyboardInterrupt."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class _Stop(KeyboardInterrupt):
    """If a plain one passes through `exec`, as in many an import, Python later dies of SIGINT."""


@contextmanager
def interruptible() -> Iterator[None]:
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
