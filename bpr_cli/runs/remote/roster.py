"""A cluster's workers, each checked for the client's code when it joins.

`Client.run` does the check. A `WorkerPlugin` would outlive a killed client on a shared cluster,
and its only way to refuse a worker is to stop it.
"""

import time
from asyncio import run_coroutine_threadsafe
from collections.abc import Coroutine
from concurrent.futures import Future
from inspect import signature
from typing import Any

from distributed import Client

from bpr_cli.core.errors import InputError
from bpr_cli.runs.progress import say
from bpr_cli.runs.remote import worker

MOST_FAILED_STARTS = 10
SILENCE_SECONDS = 120
# Some versions list only five workers unless asked, and older ones do not know the argument.
_ALL = {"n_workers": -1} if "n_workers" in signature(Client.scheduler_info).parameters else {}


def in_background(client: Client, work: Coroutine[Any, Any, Any]) -> Future[Any]:
    """`Client.get_executor` would do, but it hangs if a result is lost and its rerun fails."""
    return run_coroutine_threadsafe(work, client.loop.asyncio_loop)  # type: ignore[union-attr]


class Roster:
    def __init__(self, client: Client, address: str, codes: dict[str, str]) -> None:
        self._client, self._address, self.codes = client, address, codes
        self.workers: dict[str, dict[str, Any]] = {}
        """What the scheduler says of each, by address."""
        self.accepted: list[str] = []
        """The oldest first."""
        self.refused: dict[str, str] = {}
        self.checks: dict[str, Future[str]] = {}
        self._failed_starts = 0

    def refresh(self, require_all: bool = False) -> None:
        """Raises if no worker can be expected to do the work."""
        before, self.workers = self.workers, self._ask_scheduler()
        if lost := [address for address in before if address not in self.workers]:
            say(f"Lost worker {_name(lost, before)}: killed, out of time, or retired.")
        self.accepted = [address for address in self.accepted if address in self.workers]
        self.refused = {at: why for at, why in self.refused.items() if at in self.workers}
        newly_refused = self._read_checks()
        for address in self.workers.keys() - {*self.accepted, *self.refused, *self.checks}:
            self.checks[address] = in_background(self._client, self._check(address))
        if self.refused and (require_all or not (self.accepted or self.checks)):
            raise InputError(self._refusal(list(self.refused)))
        if self._failed_starts >= MOST_FAILED_STARTS and not self.accepted:
            raise OSError("the workers keep dying while they import bpr: see their logs")
        if newly_refused:
            say(f"{self._refusal(newly_refused)} The run goes on with the other workers.")

    def _refusal(self, addresses: list[str]) -> str:
        return (
            f"Worker {_name(addresses, self.workers)} is refused: {self.refused[addresses[0]]}. "
            f"The client has {worker.installation()}. Install the same bpr, plugins and libraries "
            "on the workers, and restart them."
        )

    def _ask_scheduler(self) -> dict[str, dict[str, Any]]:
        asked = time.monotonic()
        try:
            if self._client.status == "running":
                # `scheduler_info` alone would hide an error behind an earlier answer.
                present = self._client.nthreads(callback_timeout=SILENCE_SECONDS)
                facts = self.workers | self._client.scheduler_info(**_ALL).get("workers", {})
                return {address: facts[address] for address in present if address in facts}
        except (OSError, RuntimeError):
            if time.monotonic() - asked > 2 * SILENCE_SECONDS:  # this process was suspended
                return self._ask_scheduler()
        raise ConnectionError(f"the connection to the Dask scheduler {self._address} was lost")

    async def _check(self, address: str) -> str:
        try:
            answers = await self._client.run(worker.find_fault, self.codes, workers=[address])
        except OSError:  # the worker has gone
            raise
        except Exception as error:
            return f"it cannot import bpr: {error}"
        return answers[address]

    def _read_checks(self) -> list[str]:
        refused = []
        for address, check in list(self.checks.items()):
            if address in self.workers and not check.done():
                continue
            del self.checks[address]
            if address not in self.workers or check.exception():
                self._failed_starts += 1
            elif fault := check.result():
                refused.append(address)
                self.refused[address] = fault
            else:
                self.accepted.append(address)
                self._failed_starts = 0
        return refused


def _name(addresses: list[str], workers: dict[str, dict[str, Any]]) -> str:
    first, name = addresses[0], workers[addresses[0]]["name"]
    others = f" and {len(addresses) - 1} more" if len(addresses) > 1 else ""
    return (first if name == first else f"{name} ({first})") + others
