"""What a job's logs tell of its end."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

LAST_LINE = "bpr: the job script has ended"
_CAUSE = re.compile(r"timed out|error\b|not found|no such|denied|killed", re.IGNORECASE)


def has_ended(folder: Path, job: str) -> bool:
    """A short job may come and go without ever being listed."""
    return any(line.endswith((LAST_LINE, " - End worker")) for _, line in _lines(folder, job))


def last_words(folder: Path, job: str) -> str:
    """For a message. Dask and the site's epilogue both write on after the cause."""
    if not (lines := [each for each in _lines(folder, job) if each[1] not in ("", LAST_LINE)]):
        return ""
    name, line = ([each for each in lines if _CAUSE.search(each[1])] or lines)[-1]
    quoted = f" ({name}: {line[:200]!r})"
    if re.search("timed out|TimeoutError", line, re.IGNORECASE):
        quoted += (
            ". Its worker could not reach the scheduler: in the cluster file, set 'host' or "
            "'interface' to one of this machine's that the jobs can reach"
        )
    return quoted


def _lines(folder: Path, job: str) -> Iterator[tuple[str, str]]:
    """Each with its file's name. By the schedulers' names, standard error comes last."""
    for log in sorted(folder.glob(f"*{job}*"), reverse=True):
        if job in re.findall(r"\d+", log.name):
            with suppress(OSError):
                text = log.read_text(errors="replace")
                yield from ((log.name, line.strip()) for line in text.splitlines())
