"""Batches as Dask tasks. Dask places, steals and retries them, and moves their inputs."""

import asyncio
import operator
import pickle
import time
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import distributed
from distributed import Client, KilledWorker

from bpr_cli.runs.engine import REVIEW_SECONDS, Engine, Inputs, Outcomes, Task
from bpr_cli.runs.progress import say
from bpr_cli.runs.provenance import fingerprint
from bpr_cli.runs.remote import worker
from bpr_cli.runs.remote.roster import Roster, in_background

# An adaptive cluster grows while each thread has more than five seconds of work ahead of it.
BATCHES_PER_THREAD = 8
QUIET_SECONDS = 3.0


class DaskEngine(Engine):
    batch_seconds = 1.0
    lone_attempts = 2  # the first may find a job that is ending for an earlier task, or for time

    def __init__(
        self, client: Client, address: str, parts: Collection[str], inputs: Inputs
    ) -> None:
        codes = {names: fingerprint(names) for names in parts}
        self.roster = Roster(client, address, codes)
        self.threads = 0
        self.on_review: Callable[[int], str] = lambda _: f"Waiting for workers: {address} has none."
        """Gets the number of unfinished tasks, and gives what to say while no worker is there."""
        self._client, self._inputs = client, inputs
        self._sources: dict[str, distributed.Future] = {}
        self._alone: dict[str, distributed.Future] = {}
        self._attempts = 0
        self._next_review, self._last_busy, self._patience = 0.0, time.monotonic(), QUIET_SECONDS

    def has_room(self, running: int, alone: bool) -> bool:
        """Dask blames all the tasks of a dead worker, so the two kinds never run together."""
        if not alone:
            return not self._alone and running < BATCHES_PER_THREAD * (self.threads + 1)
        if running > len(self._alone):
            return False
        self.roster.refresh()  # a worker that is already dead must not get a suspect
        return bool(self._on_free_hosts())

    def _on_free_hosts(self) -> list[str]:
        """A job is killed whole when one worker passes its memory, so a suspect gets a host."""
        workers = self.roster.workers
        taken = {workers[address]["host"] for address in workers.keys() & self._alone.copy()}
        return [each for each in self.roster.accepted if workers[each]["host"] not in taken]

    def submit(self, batch: list[Task], alone: bool) -> Future[Outcomes]:
        roster, first = self.roster, batch[0]
        inputs = {key: self._source(key) for task in batch for key in task.inputs if key}
        call = partial(worker.run_checked, roster.codes, batch, self.batch_seconds)
        options: dict[str, Any] = {}
        address = None
        if alone:  # on the newest worker, which has the most walltime left
            address = self._on_free_hosts()[-1]
            options["workers"] = [address]
        elif roster.refused and roster.accepted:
            options |= {"workers": list(roster.accepted), "allow_other_workers": True}
        name = f"{first.kind.split()[0]}-({first.title})"
        # This is loads(bytes)(inputs). The call travels as bytes, so the scheduler needs no bpr.
        steps = [pickle.loads, pickle.dumps(call), inputs]
        future = self._submit(name, reduce, operator.call, steps, **options)
        if address:
            self._alone[address] = future
        return in_background(self._client, self._fetch(future, address))

    def review(self, unfinished: int) -> None:
        if (now := time.monotonic()) < self._next_review:
            return
        roster = self.roster
        roster.refresh()
        self._next_review = time.monotonic() + REVIEW_SECONDS + len(roster.workers) / 500
        for address, future in self._alone.copy().items():
            if address not in roster.workers:
                future.cancel()  # Dask would wait for that worker to come back
        self.threads = sum(roster.workers[address]["nthreads"] for address in roster.accepted)
        notice = self.on_review(unfinished)
        if any(roster.workers[address]["status"] == "running" for address in roster.accepted):
            self._last_busy, self._patience = now, QUIET_SECONDS
        elif now > self._last_busy + self._patience:
            state = "they are loading bpr" if roster.checks else "Dask has paused them"
            say(f"Waiting for workers: {state}." if roster.workers else notice)
            self._patience += min(self._patience + 30, 900)
            # With only suspects left, nothing else would make an adaptive cluster start a worker.
            self._sources["demand"] = self._submit("demand", int)

    def close(self) -> None:
        """The scheduler then forgets this client's work."""
        with suppress(Exception):
            self._client.close(timeout=5)

    def _submit(self, name: str, *call: Any, **options: Any) -> distributed.Future:
        # A key of its own, or Dask could answer with the result of an earlier run.
        key = f"bpr-{name}-{uuid.uuid4().hex}"
        try:
            return self._client.submit(*call, key=key, fifo_timeout="0ms", **options)
        except Exception:
            self.roster.refresh()  # it names a lost scheduler
            raise

    def _source(self, key: str) -> distributed.Future:
        """An input as a task's result, which unlike scattered data outlives every worker."""
        if key not in self._sources or self._sources[key].status in ("error", "cancelled"):
            pickled = pickle.dumps(self._inputs[key], pickle.HIGHEST_PROTOCOL)
            self._sources[key] = self._submit("input", pickle.loads, pickled)
        return self._sources[key]

    async def _fetch(self, future: distributed.Future, alone_on: str | None) -> Outcomes:
        try:
            return pickle.loads(await future)
        except (ImportError, AttributeError):  # a worker without this bpr, soon to be refused
            return []
        except (CancelledError, asyncio.CancelledError):
            if not alone_on or alone_on in self.roster.workers:
                return []
            raise self._death() from ConnectionError(f"The last worker was {alone_on}.")
        except KilledWorker as error:
            self._attempts = error.allowed_failures + 1
            raise self._death() from error
        except Exception as error:
            raise ChildProcessError(f"the worker could not run it: {error!r}") from error
        finally:
            self._alone.pop(alone_on or "", None)

    def _death(self) -> ChildProcessError:
        return ChildProcessError(
            f"the worker died in each of {self._attempts} attempts, and again with this task "
            "alone; it may crash, run out of memory, or need more than a job's walltime"
        )
