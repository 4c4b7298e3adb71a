"""The commands of a batch system. dask-jobqueue never asks whether a job is still there."""

import getpass
import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bpr_cli.core.errors import InputError

COMMAND_SECONDS = 120


class BatchError(OSError):
    """A command failed. The message is what it printed."""


@dataclass(frozen=True)
class _Dialect:
    submit: str
    cancel: str
    listing: str
    job_id: str
    """Finds the id in the answer to a submission, among a site's own notices."""
    row: str
    """Finds a job's id and state in the listing."""
    ended: str
    """The states of a job that is listed and will never run."""


_DIALECTS = {
    "slurm": _Dialect(
        "sbatch --parsable",
        "scancel",
        "squeue --all --noheader --user={user} --format=%i,%T,%r",
        r"^(\d+)(?:;\S+)?$",
        r"^(\d+),(.*?)(?:,None)?$",
        r"(?!)",
    ),
    "pbs": _Dialect(
        "qsub",
        "qdel",
        "qstat -u {user}",
        r"^(\d+)(?:\.\S+)?$",
        r"^(\d+)\S* .* ([A-Z]) +\S+ *$",
        r"[CFX]",
    ),
    "sge": _Dialect(
        "qsub -terse",
        "qdel",
        "qstat -u {user}",
        r"^(\d+)$",
        r"^ *(\d+)(?: +\S+){3} +(\S+)",
        r"E\w*",
    ),
    "lsf": _Dialect(
        "bsub",
        "bkill",
        "bjobs -w",
        r"^Job <(\d+)>",
        r"^(\d+) +\S+ +(\S+)",
        r"DONE|EXIT|ZOMBI",
    ),
}


class BatchSystem:
    def __init__(self, scheduler: str) -> None:
        self._dialect = dialect = _DIALECTS[scheduler]
        self._programs = {}
        for command in (dialect.submit, dialect.cancel, dialect.listing):
            name = command.split()[0]
            if not (path := shutil.which(name)):
                raise InputError(
                    f"--cluster: {name} is not on the PATH, and 'scheduler: {scheduler}' needs it. "
                    "Run bpr where you submit jobs, or correct the scheduler."
                )
            self._programs[name] = os.path.abspath(path)

    def submit(self, script: str, folder: Path) -> str:
        """The job's id. Its log goes in `folder`."""
        words = self._dialect.submit.split()
        if words[0] == "sbatch":
            words += _slurm_log_options(folder)
        answer = self._run(words, script, folder)
        if found := re.findall(self._dialect.job_id, answer, re.MULTILINE):
            return found[-1]
        raise BatchError(f"the answer to the submission has no job id: {answer.strip()!r}")

    def states(self) -> dict[str, str]:
        """The user's jobs that are queued or running, by id."""
        words = [word.format(user=getpass.getuser()) for word in self._dialect.listing.split()]
        try:
            rows = re.findall(self._dialect.row, self._run(words), re.MULTILINE)
        except BatchError as error:
            if "No unfinished job found" not in str(error):  # an error to some versions of LSF
                raise
            rows = []
        return {job: state for job, state in rows if not re.fullmatch(self._dialect.ended, state)}

    def cancel(self, jobs: Iterable[str]) -> None:
        self._run([self._dialect.cancel, *jobs])

    def _run(self, words: list[str], text: str = "", folder: Path | None = None) -> str:
        # A user's default filters would hide our jobs.
        env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
        try:
            done = subprocess.run(
                [self._programs[words[0]], *words[1:]],
                input=text.encode("utf-8", "surrogateescape"),
                capture_output=True,
                cwd=folder,
                env=env | ({"PWD": str(folder)} if folder else {}),
                timeout=COMMAND_SECONDS,
                start_new_session=True,  # Ctrl-C must not cut off the id of a submitted job
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise BatchError(f"{words[0]}: {error}") from None
        if done.returncode:
            printed = " ".join((done.stderr + done.stdout).decode(errors="replace").split())
            raise BatchError(printed.rstrip(".") or f"{words[0]} exited with {done.returncode}")
        return done.stdout.decode(errors="replace")


def _slurm_log_options(folder: Path) -> list[str]:
    """Slurm expands % in the whole of a log's path, unless the path holds a backslash."""
    if "\\" in str(folder):
        log = str(folder).replace("\\", "\\\\") + "/bpr-worker.log"
    else:
        log = str(folder).replace("%", "%%") + "/bpr-worker-%j.log"
    return [f"--output={log}", f"--error={log}", "--open-mode=append"]
