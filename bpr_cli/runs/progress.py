"""What a run says while it works."""

import sys
import time

from tqdm import tqdm


def say(message: str) -> None:
    """On standard error, without tearing a bar."""
    tqdm.write(message, file=sys.stderr)


class Progress(tqdm):
    """A bar on a terminal. Elsewhere a plain line, after 5 s and then at growing intervals."""

    def __init__(self, total: int, noun: str, quiet: bool) -> None:
        self._is_plain = not quiet and not sys.stderr.isatty()
        super().__init__(total=total, unit=noun, leave=False, disable=quiet or self._is_plain)
        self._noun, self._done, self._started, self._next_line = noun, 0, time.monotonic(), 5.0

    def advance(self, message: str | None = None) -> None:
        if message:
            say(message)
        self._done += 1
        self.update()
        elapsed = time.monotonic() - self._started
        if self._is_plain and (elapsed >= self._next_line or self._done == self.total):
            self._next_line = elapsed + min(max(elapsed / 2, 10), 300)
            say(f"{self._done}/{self.total} {self._noun}s in {elapsed:.0f} s")
