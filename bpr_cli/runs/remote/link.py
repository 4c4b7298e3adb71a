"""A Dask client whose calls never block, since a worker or the scheduler may vanish during any."""

import asyncio
import logging
import queue
import threading
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from inspect import signature
from typing import Any

from distributed import Client, Future, Scheduler

TICK_SECONDS = 0.25
ROSTER_SECONDS = 0.5
SILENCE_SECONDS = 120
# Older versions always list all, and do not know the argument.
_ALL_WORKERS = {"n_workers": -1} if "n_workers" in signature(Scheduler.identity).parameters else {}


def silence_dask() -> None:
    """For good, since Dask also logs while Python exits. What matters is said in our own words."""
    roots = ("distributed", "dask", "dask_jobqueue", "tornado", "asyncio", "bokeh")
    for name in (*roots, *logging.root.manager.loggerDict):
        if (root := name.split(".")[0]) in roots:
            logger = logging.getLogger(name)
            logger.handlers = [logging.NullHandler()]
            logger.propagate = name != root
    warnings.filterwarnings("ignore", module=r"(distributed|dask|dask_jobqueue|tornado)\b")


@dataclass(eq=False)
class Call:
    """A future whose value or error is being fetched."""

    future: Future
    worker: str
    value: Any = None
    error: BaseException | None = None


class Link:
    def __init__(self, client: Client, address: str) -> None:
        self.address = address
        self._client = client
        self._stream = client.scheduler_comm
        self._ended = queue.SimpleQueue[Call]()
        self._fetching: dict[Call, Any] = {}
        self._silence = 0.0
        self._closing = threading.Event()
        self.dask_version = self._ask("versions")["packages"].get("distributed")
        """The scheduler's."""
        self.workers = self._roster()
        """What the scheduler last said of each worker, by address."""
        threading.Thread(target=self._watch, daemon=True).start()

    def _ask(self, question: str, **options: Any) -> Any:
        return self._client.sync(getattr(self._client.scheduler, question), **options)

    def _roster(self) -> dict[str, dict[str, Any]]:
        # `Client.scheduler_info` hides an error behind an old answer, which lists no workers.
        return self._ask("identity", **_ALL_WORKERS)["workers"]

    def _watch(self) -> None:
        while not self._closing.wait(ROSTER_SECONDS + len(self.workers) / 500):
            with suppress(Exception):  # `check` reports a lasting failure
                self.workers = self._roster()
                self._silence = 0.0

    def check(self) -> None:
        if self._stream is None or self._stream.closed() or self._client.status != "running":
            raise ConnectionError(f"the connection to the Dask scheduler {self.address} was lost")
        if self._silence > SILENCE_SECONDS:
            raise ConnectionError(f"the Dask scheduler {self.address} has stopped answering")

    def submit(self, function: Callable[..., Any], *arguments: Any, **placement: Any) -> Future:
        # A key of its own, or Dask could answer with the result of an earlier run.
        key = f"bpr-{uuid.uuid4().hex}"
        try:
            return self._client.submit(function, *arguments, key=key, **placement)
        except Exception:
            self.check()
            raise

    def call(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Call:
        """Run on this worker only. The call comes back from `wait`, unless it is abandoned."""
        call = Call(self.submit(function, *arguments, workers=[worker]), worker)
        assert self._client.loop
        self._client.loop.add_callback(self._start_fetch, call)
        return call

    def abandon(self, call: Call) -> None:
        assert self._client.loop
        self._client.loop.add_callback(self._stop_fetch, call)

    def wait(self) -> list[Call]:
        """The calls that have ended, after one tick at most."""
        ended = []
        try:
            ended.append(self._ended.get(timeout=TICK_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        except queue.Empty:
            # Counted in ticks, so that a suspended client does not blame the scheduler.
            self._silence += 0 if ended else TICK_SECONDS
        return ended

    def close(self) -> None:
        """The scheduler then forgets this client's work."""
        self._closing.set()
        with suppress(Exception):
            self._client.close(timeout=5)

    # The rest runs in the client's event loop.

    def _start_fetch(self, call: Call) -> None:
        self._fetching[call] = asyncio.ensure_future(self._fetch(call))

    def _stop_fetch(self, call: Call) -> None:
        if fetch := self._fetching.pop(call, None):
            fetch.cancel()

    async def _fetch(self, call: Call) -> None:
        try:
            call.value = await call.future
        except (Exception, asyncio.CancelledError) as error:
            call.error = error.with_traceback(None)
        self._fetching.pop(call, None)
        self._ended.put(call)
