"""Keep enough worker jobs in the queue while there is work, and cancel them afterwards.

dask-jobqueue would wait for ever for a job that died before its worker came.
"""

import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count as counter
from pathlib import Path

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError
from bpr_cli.runs.remote import Say
from bpr_cli.runs.remote.batch_system import BatchError, BatchSystem
from bpr_cli.runs.task_states import count

MOST_FAILED_JOBS = 3
MOST_FAILED_LISTINGS = 10
# The queue is asked soon after a change, and then ever less often.
FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 1.0, 60.0


@dataclass
class _Job:
    id: str
    state: str = "submitted"
    has_worked: bool = False
    is_unlisted: bool = False


class Jobs:
    """A thread does the work, so that neither a slow queue nor a signal can get in the way."""

    def __init__(
        self,
        settings: ClusterSettings,
        batch: BatchSystem,
        script: Callable[[str], str],
        logs: Path,
        say: Say,
    ) -> None:
        self._settings, self._batch, self._script = settings, batch, script
        self._logs, self._say = logs, say
        self._names = (f"job{number}" for number in counter(1))
        self._jobs: dict[str, _Job] = {}
        self._wanted = 0
        self._working: set[str] = set()
        self._failed_jobs = self._failed_listings = 0
        self._cause = ""
        self._error: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep)

    def update(self, unfinished: int, worker_names: Iterable[str]) -> str:
        """The jobs' states. The first call starts the submissions. Raises if they are no use."""
        self._wanted = min(self._settings.jobs, -(-unfinished // self._settings.cores))
        self._working = {name.split("-")[0] for name in worker_names}
        for name, job in self._jobs.copy().items():
            if name in self._working and not job.has_worked:
                job.has_worked, self._failed_jobs = True, 0
        if self._error:
            raise self._error
        if self._thread.ident is None:
            self._logs.mkdir(exist_ok=True)
            self._thread.start()
        states = Counter(job.state for job in list(self._jobs.values()))
        listed = "; ".join(f"{count(n, 'job')} {state}" for state, n in states.items())
        return f"Waiting for workers from the queue: {listed or 'no job is in it yet'}."

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _keep(self) -> None:
        try:
            self._submit(is_first=True)
            working, changed, polled = self._working, time.monotonic(), 0.0
            while not self._stopping.wait(FIRST_POLL_SECONDS):
                now = time.monotonic()
                if working != self._working:
                    working, changed = self._working, now
                if now - polled >= min((now - changed) / 3, LAST_POLL_SECONDS):
                    polled = now
                    if self._poll() | self._submit():
                        changed = now
        except Exception as error:
            self._error = error
        finally:
            self._cancel()

    def _submit(self, is_first: bool = False) -> bool:
        new: list[str] = []
        while len(self._jobs) < self._wanted and self._failed_jobs < MOST_FAILED_JOBS:
            if self._stopping.is_set():
                return False
            name = next(self._names)
            try:
                new.append(self._batch.submit(self._script(name), self._logs.absolute()))
            except BatchError as error:
                if is_first and not new:
                    raise InputError(
                        f"--cluster: the job was not accepted ({error}). Correct the cluster file."
                    ) from None
                self._fail(f"A job was not accepted ({error})")
                break
            self._jobs[name] = _Job(new[-1])
        if new:
            self._say(f"Submitted {count(len(new), 'job')} to the queue. Logs: {self._logs}")
        if not self._jobs and self._failed_jobs >= MOST_FAILED_JOBS:
            raise OSError(f"{self._failed_jobs} jobs in a row gave no worker. {self._cause}")
        return bool(new)

    def _poll(self) -> bool:
        """Forget the jobs that have ended. Returns whether another look is due soon."""
        try:
            states, self._failed_listings = self._batch.states(), 0
        except BatchError as error:
            self._failed_listings += 1
            if self._failed_listings >= MOST_FAILED_LISTINGS and not self._working:
                raise OSError(
                    f"there is no worker, and the queue cannot be read: {error}"
                ) from None
            return False
        for name, job in list(self._jobs.items()):
            if job.id in states or name in self._working:
                job.state, job.is_unlisted = states.get(job.id, job.state), False
            elif not job.is_unlisted:
                job.is_unlisted = True  # a listing may lag behind a submission
            else:
                self._bury(self._jobs.pop(name))
        return any(job.is_unlisted for job in self._jobs.values())

    def _bury(self, job: _Job) -> None:
        with suppress(BatchError):
            self._batch.cancel([job.id])  # a job in an error state stays queued
        if job.has_worked:
            self._failed_jobs = 0  # if others were refused for a quota, there is room again
            self._say(f"Job {job.id} has ended: it reached its walltime, or was stopped.")
        else:
            self._fail(f"Job {job.id} ended before a worker was ready{self._last_words(job)}")

    def _fail(self, cause: str) -> None:
        self._failed_jobs += 1
        self._cause = f"{cause}. See the logs in {self._logs}"
        if self._failed_jobs <= MOST_FAILED_JOBS:
            self._say(f"{cause}.")

    def _last_words(self, job: _Job) -> str:
        for log in sorted(self._logs.glob(f"*{job.id}*")):
            if job.id not in re.findall(r"\d+", log.name):
                continue
            with suppress(OSError, IndexError):
                return f" ({log.name}: {log.read_text(errors='replace').splitlines()[-1][:200]!r})"
        return ""

    def _cancel(self) -> None:
        if not (ids := [job.id for job in self._jobs.values()]):
            return
        try:
            self._batch.cancel(ids)
        except BatchError as error:
            with suppress(BatchError):  # it is also an error to cancel a job that has just ended
                ids = sorted(self._batch.states().keys() & ids)
            if ids:
                self._say(f"Warning: cancel these jobs yourself: {' '.join(ids)} ({error}).")
