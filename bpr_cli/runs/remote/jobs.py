"""Keep enough worker jobs in the queue while there is work, and cancel them afterwards.

dask-jobqueue would wait for ever for a job that died before its worker came.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count as counter

from bpr_cli.config.cluster import ClusterSettings
from bpr_cli.core.errors import InputError, count
from bpr_cli.runs.progress import say
from bpr_cli.runs.remote.batch_system import BatchError, BatchSystem

MOST_FAILED_JOBS = 3
# The queue is asked soon after a change, and then ever less often.
FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 1.0, 60.0
# Sites serve listings from caches, and restart their servers.
PATIENCE_SECONDS = 300
# Some hold each new job for a moment, to check it.
HOLD_SECONDS = 30
_NEW = "submitted"


@dataclass
class _Job:
    id: str
    since: float
    state: str = _NEW
    has_worked: bool = False
    seems_lost: bool = False


class Jobs:
    """A thread takes the steps, so that neither a slow queue nor a signal can get in the way."""

    def __init__(
        self, settings: ClusterSettings, batch: BatchSystem, script: Callable[[str], str]
    ) -> None:
        self._settings, self._batch, self._script = settings, batch, script
        self._names = (f"job{number}" for number in counter(1))
        self._jobs: dict[str, _Job] = {}
        self._working: set[str] = set()
        self._wanted = self._accepted = self._failed_jobs = 0
        self._cause = ""
        self._has_changed, self._changed, self._polled = True, 0.0, 0.0
        self._refused_since: float | None = None
        self._error: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep)

    def want(self, unfinished: int, worker_names: Iterable[str]) -> None:
        self._wanted = min(self._settings.jobs, -(-unfinished // self._settings.cores))
        working = {name.split("-")[0] for name in worker_names}
        if working != self._working:
            self._working, self._has_changed = working, True
        for name, job in self._jobs.copy().items():
            if name in working and not job.has_worked:
                job.has_worked, self._failed_jobs = True, 0

    def update(self, unfinished: int, worker_names: Iterable[str]) -> str:
        """The jobs' states. The first call starts the steps. Raises if they are no use."""
        self.want(unfinished, worker_names)
        if self._error:
            raise self._error
        if self._thread.ident is None:
            self._batch.logs.mkdir(parents=True, exist_ok=True)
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
            while not self._stopping.is_set():
                self.step(time.monotonic())
                self._stopping.wait(FIRST_POLL_SECONDS)
        except Exception as error:
            self._error = error
        finally:
            self._cancel()

    def step(self, now: float) -> None:
        """Look at the queue and fill it, if that is due. What it refuses is tried again."""
        if self._has_changed:
            self._has_changed, self._changed = False, now
        elif now - self._polled < min((now - self._changed) / 3, LAST_POLL_SECONDS):
            return
        self._polled = now
        unread, unsent = self._poll(now), self._submit(now)
        if not self._jobs and self._failed_jobs >= MOST_FAILED_JOBS:
            raise OSError(
                f"{self._failed_jobs} jobs in a row gave no worker. {self._cause} See the logs in "
                f"{self._batch.logs}"
            )
        # While it lists another of our jobs, a refusal may be for a quota, and can last.
        if self._working or not (trouble := unread or ("" if self._jobs else unsent)):
            self._refused_since = None
        elif self._refused_since is None:
            self._refused_since = now
            say(f"There is no worker, and {trouble}. Trying again for some minutes.")
        elif now - self._refused_since > PATIENCE_SECONDS:
            raise OSError(f"there is no worker, and {trouble}")

    def _submit(self, now: float) -> str:
        """Returns why a job was refused, if one was."""
        before, refusal = self._accepted, ""
        while len(self._jobs) < self._wanted and self._failed_jobs < MOST_FAILED_JOBS:
            if self._stopping.is_set():
                return ""
            name = next(self._names)
            try:
                self._jobs[name] = _Job(self._batch.submit(self._script(name)), now)
            except BatchError as error:
                refusal = f"the job was not accepted ({error})"
                break
            self._accepted += 1
        if refusal and not self._accepted:
            raise InputError(f"--cluster: {refusal}. Correct the cluster file.")
        if new := self._accepted - before:
            self._has_changed = True
            say(f"Submitted {count(new, 'job')} to the queue. Logs: {self._batch.logs}")
            if refusal:
                say(f"The next is tried again later: {refusal}.")
        return refusal

    def _poll(self, now: float) -> str:
        """Forgets the jobs that are lost. Returns why the queue could not be read, if so."""
        try:
            states, trouble = self._batch.states() if self._jobs else {}, ""
        except BatchError as error:
            states, trouble = {}, f"the queue cannot be read: {error}"
        for name, job in list(self._jobs.items()):
            if states.get(job.id, job.state) != job.state:
                job.state, job.since = states[job.id], now
                if self._batch.is_held(job.state):
                    say(f"Job {job.id} is held ({job.state}). If that lasts, it is replaced.")
            if job.id in states:
                is_stuck = self._batch.is_held(job.state) and now - job.since > HOLD_SECONDS
                is_lost = is_stuck or self._batch.has_ended(job.state)
            else:
                is_due = job.has_worked or job.state != _NEW or now - job.since > PATIENCE_SECONDS
                is_lost = (is_due and not trouble) or self._batch.has_logged_end(job.id)
            # A second look gives its log the time to arrive.
            seemed_lost, job.seems_lost = job.seems_lost, is_lost and name not in self._working
            self._has_changed |= job.seems_lost
            if seemed_lost and job.seems_lost:
                self._bury(self._jobs.pop(name), states.get(job.id))
        return trouble

    def _bury(self, job: _Job, state: str | None) -> None:
        with suppress(BatchError):
            self._batch.cancel([job.id])  # one that is held, or in an error state, stays queued
        if job.has_worked:
            self._failed_jobs = 0
            say(f"Job {job.id} has ended: it reached its walltime, or was stopped.")
            return
        self._failed_jobs += 1
        fate = "was held" if self._batch.is_held(job.state) else "ended"
        how = f", in the state {state}" if state else ""
        words = self._batch.last_words(job.id)
        self._cause = f"Job {job.id} {fate} before a worker was ready{how}{words}."
        if self._failed_jobs <= MOST_FAILED_JOBS:
            say(self._cause)

    def _cancel(self) -> None:
        if not (ids := [job.id for job in self._jobs.values()]):
            return
        try:
            self._batch.cancel(ids)
        except BatchError as error:
            with suppress(BatchError):  # it is also an error to cancel a job that has just ended
                states = self._batch.states()
                ids = [i for i in ids if i in states and not self._batch.has_ended(states[i])]
            if ids:
                say(f"Warning: cancel these jobs yourself: {' '.join(ids)} ({error}).")
