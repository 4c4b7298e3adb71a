"""A batch system's commands and logs. dask-jobqueue never asks whether a job is still there."""

import getpass
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError

COMMAND_SECONDS = 120
LAST_LINE = "bpr: the job script has ended"
_CAUSE = re.compile(r"timed out|error\b|not found|no such|denied|killed", re.IGNORECASE)
_HIDDEN_VARIABLES = (
    *("SQUEUE_", "SCANCEL_", "BSUB_QUIET", "LSB_BJOBS_FORMAT"),  # they hide jobs, or their ids
    *("PBS_DPREFIX", "BSUB_BLOCK"),  # qsub would skip the directives, and bsub wait for the job
    *("SBATCH_TIMELIMIT", "SBATCH_MEM_PER", "SBATCH_ARRAY", "SBATCH_WAIT"),  # they beat the script
    *("SLURM_MEM_", "SLURM_CPU", "SLURM_TRES", "SLURM_NTASKS", "SLURM_ARRAY"),  # of an outer job
)


class BatchError(OSError):
    """A command failed. The message is what it printed."""


@dataclass(frozen=True)
class _Dialect:
    submit: str
    cancel: str
    listing: str
    job_id: str
    """Finds the id, and any other cluster or server, in the answer to a submission."""
    row: str
    """Finds a job's id and state in the listing."""
    ended: str
    """The states of a job that is listed and will never run."""
    held: str = ""
    """The state of a hold, if it may be a person's as well as one for failed starts."""
    hold: str = ""
    """Finds a directive that asks for a hold, which is then waited for."""


_DIALECTS = {
    "slurm": _Dialect(
        "sbatch --parsable",
        "scancel",
        "squeue --all --noheader --states=all --user={user} --format=%i,%T,%r",
        r"^(\d+)(?:;(\S+))?$",
        r"^(\d+),(.*?)(?:,None)?$",
        r"(COMPLETED|CANCELLED|FAILED|TIMEOUT|PREEMPTED|DEADLINE|OUT_OF_MEMORY|(NODE|BOOT)_FAIL"
        r"|SPECIAL_EXIT|REQUEUE_HOLD|PENDING,(launch.failed|.*requeued.*held|JobHoldMaxRequeue"
        r"|DependencyNeverSatisfied)).*",
    ),
    "pbs": _Dialect(
        "qsub",
        "qdel",
        "qstat -u {user}",
        r"^(\d+)(\.\S+)?$",
        r"^(\d+)\S* .* ([A-Z]) +\S+ *$",
        r"[CFX]",
        "H",
        r"(^| )-h\b|depend=",
    ),
    "sge": _Dialect(
        "qsub -terse",
        "qdel",
        "qstat -u {user}",
        r"^(\d+)()$",
        r"^ *(\d+)(?: +\S+){3} +(\S+)",
        r"\w*[Ed]\w*",
    ),
    "lsf": _Dialect(
        "bsub",
        "bkill",
        "bjobs -w",
        r"^Job <(\d+)>()",
        r"^(\d+) +\S+ +(\S+)",
        r"DONE|EXIT|ZOMBI",
        "PSUSP",
        r"(^| )-H\b",
    ),
}


class BatchSystem:
    def __init__(self, settings: ClusterSettings, logs: Path) -> None:
        scheduler, self._settings, self.logs = settings.scheduler, settings, logs
        self._homes: dict[str, str] = {}
        given = {"SBATCH_PARTITION": settings.queue, "SBATCH_ACCOUNT": settings.account}
        hidden = (*_HIDDEN_VARIABLES, *filter(given.get, given))
        self._env = {key: text for key, text in os.environ.items() if not key.startswith(hidden)}
        self._dialect = dialect = _DIALECTS[scheduler]
        for command in (dialect.submit, dialect.cancel, dialect.listing):
            if not shutil.which(name := command.split()[0]):
                raise InputError(
                    f"--cluster: {name} is not on the PATH, and 'scheduler: {scheduler}' needs it. "
                    "Run bpr where you submit jobs, or correct the scheduler."
                )

    def submit(self, script: str) -> str:
        """The job's id."""
        words, folder = self._dialect.submit.split(), self.logs.absolute()
        if words[0] == "sbatch":
            # Variables such as SBATCH_QOS beat a script's directives, but not the command line.
            for directive in self._settings.job_extra_directives:
                words += shlex.split(directive, comments=True)
            words += _slurm_log_options(folder)
        answer = self._run(words, script, folder)
        if found := re.findall(self._dialect.job_id, answer, re.MULTILINE):
            job, self._homes[job] = found[-1]  # after any notice of the site's
            return job
        raise BatchError(f"the answer to the submission has no job id: {answer.strip()!r}")

    def states(self) -> dict[str, str]:
        """Of the user's jobs, by id."""
        words = [word.format(user=getpass.getuser()) for word in self._dialect.listing.split()]
        if self._settings.scheduler == "slurm":
            words += self._slurm_clusters(self._homes)
        elif self._settings.scheduler == "pbs":
            words += re.findall("@.+", self._settings.queue or "")  # a queue of another server
        try:
            return dict(re.findall(self._dialect.row, self._run(words), re.MULTILINE))
        except BatchError as error:
            if "No unfinished job found" not in str(error):  # an error to some versions of LSF
                raise
            return {}

    def has_ended(self, state: str) -> bool:
        return bool(re.fullmatch(self._dialect.ended, state))

    def is_held(self, state: str) -> bool:
        directives = " ".join(self._settings.job_extra_directives)
        return state == self._dialect.held and not re.search(self._dialect.hold, directives)

    def cancel(self, jobs: list[str]) -> None:
        if self._settings.scheduler != "slurm":
            self._run([self._dialect.cancel, *(job + self._homes[job] for job in jobs)])
            return
        for home in {self._homes[job] for job in jobs}:
            there = [job for job in jobs if self._homes[job] == home]
            self._run([self._dialect.cancel, *self._slurm_clusters(there), *there])

    def has_logged_end(self, job: str) -> bool:
        """A short job may come and go without ever being listed."""
        return any(line.endswith((LAST_LINE, " - End worker")) for _, line in self._log(job))

    def last_words(self, job: str) -> str:
        """For a message. Dask and the site's epilogue both write on after the cause."""
        if not (lines := [each for each in self._log(job) if each[1] not in ("", LAST_LINE)]):
            return ""
        name, line = ([each for each in lines if _CAUSE.search(each[1])] or lines)[-1]
        quoted = f" ({name}: {line[:200]!r})"
        if re.search("timed out|TimeoutError", line, re.IGNORECASE):
            quoted += (
                ". Its worker could not reach the scheduler: in the cluster file, set 'host' or "
                "'interface' to one of this machine's that the jobs can reach"
            )
        return quoted

    def _log(self, job: str) -> Iterator[tuple[str, str]]:
        """Each line with its file's name. By the schedulers' names, standard error comes last."""
        for log in sorted(self.logs.glob(f"*{job}*"), reverse=True):
            if job in re.findall(r"\d+", log.name):
                with suppress(OSError):
                    text = log.read_text(errors="replace")
                    yield from ((log.name, line.strip()) for line in text.splitlines())

    def _slurm_clusters(self, jobs: Iterable[str]) -> list[str]:
        """A --clusters directive sends jobs where a plain squeue or scancel does not look."""
        names = {self._homes[job] for job in jobs} - {""}
        return [f"--clusters={','.join(names)}"] if names else []

    def _run(self, words: list[str], text: str = "", folder: Path | None = None) -> str:
        try:
            done = subprocess.run(
                [os.path.abspath(shutil.which(words[0]) or words[0]), *words[1:]],
                input=text.encode("utf-8", "surrogateescape"),
                capture_output=True,
                cwd=folder,
                env=self._env | ({"PWD": str(folder)} if folder else {}),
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
