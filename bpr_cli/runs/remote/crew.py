"""A cluster's workers: which have come, which have the client's code, and which have gone."""

import operator
import time
from asyncio import CancelledError
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError as FutureCancelled
from dataclasses import dataclass, field
from pkgutil import resolve_name

from distributed import Future, KilledWorker

from bpr_cli.core.errors import InputError
from bpr_cli.runs.remote import Say, worker
from bpr_cli.runs.remote.link import Call, Link
from bpr_cli.runs.task import Task

MOST_FAILED_STARTS = 10


@dataclass
class Member:
    address: str
    name: str
    threads: int
    admission: Call
    """Its future is the function that runs batches."""
    is_admitted: bool = False
    refusal: str = ""
    is_paused: bool = False
    is_isolating: bool = False
    batches: dict[Call, list[Task]] = field(default_factory=dict)
    inputs: dict[str, Future] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.address if self.name == self.address else f"{self.name} ({self.address})"


class Crew:
    _next_notice: float
    _notice_gap: float

    def __init__(
        self, link: Link, tasks: Sequence[Task], say: Say, waiting: Callable[[], str]
    ) -> None:
        """`waiting` gives what to say while there is no worker."""
        self.link = link
        self.members: dict[str, Member] = {}
        """By address, the oldest first."""
        self._say, self._waiting = say, waiting
        one_per_cell = {task.settings: task for task in tasks}.values()
        self._codes = {task.solver_name: task.code for task in one_per_cell}
        self._unsaid: list[Member] = []
        self._failed_starts = 0
        self._demand: Future | None = None
        self._rearm_notice()

    def usable(self) -> list[Member]:
        return [m for m in self.members.values() if m.is_admitted and not m.is_paused]

    def is_checking(self) -> bool:
        return any(not m.is_admitted and not m.refusal for m in self.members.values())

    def refresh(self) -> list[Member]:
        """Start to check the newcomers. Returns those that have gone."""
        roster = self.link.workers
        gone = [member for address, member in self.members.items() if address not in roster]
        for member in gone:
            self.drop(member)
        for address, facts in roster.items():
            if address not in self.members:
                name = f"{worker.__name__}:{worker.admit.__name__}"
                admit = self.link.submit(resolve_name, name, workers=[address])
                call = self.link.call(address, operator.call, admit, self._codes)
                self.members[address] = Member(address, str(facts["name"]), facts["nthreads"], call)
            self.members[address].is_paused = facts.get("status", "running") != "running"
        self._failed_starts += any(not member.is_admitted for member in gone)
        return gone

    def drop(self, member: Member) -> None:
        """If the worker is in fact still there, it is checked anew."""
        del self.members[member.address]
        for call in (member.admission, *member.batches):
            self.link.abandon(call)

    def judge(self, call: Call) -> None:
        """Take the outcome of an admission. Other calls are ignored."""
        member = self.members.get(call.worker)
        if not member or call is not member.admission:
            return
        if call.error is None:
            member.is_admitted, self._failed_starts = True, 0
        elif isinstance(call.error, KilledWorker | CancelledError | FutureCancelled):
            self._failed_starts += 1
            self.drop(member)
        else:
            cause = "it cannot import bpr: " if isinstance(call.error, ImportError) else ""
            member.refusal = f"{cause}{call.error}"
            self._unsaid.append(member)

    def require_all(self) -> None:
        if refused := [member for member in self.members.values() if member.refusal]:
            raise InputError(_refusal(refused))

    def review(self) -> None:
        """Raise if waiting is of no use; otherwise say what the user should know."""
        self.link.check()
        if not any(member.is_admitted for member in self.members.values()):
            if not self.is_checking():
                self.require_all()
            if self._failed_starts >= MOST_FAILED_STARTS:
                raise OSError("the workers keep dying while they import bpr: see their logs")
        elif self._unsaid:
            self._say(f"{_refusal(self._unsaid)} The run goes on with the other workers.")
            self._unsaid = []
        if any(m.batches or (m.is_admitted and not m.is_paused) for m in self.members.values()):
            self._rearm_notice()
        elif time.monotonic() >= self._next_notice:
            self._say(self._state())
            self._next_notice = time.monotonic() + self._notice_gap
            self._notice_gap = min(2 * self._notice_gap, 900)
            # An adaptive cluster starts a worker only for a task that any worker could take.
            self._demand = self.link.submit(int)

    def _rearm_notice(self) -> None:
        self._next_notice = time.monotonic() + 3
        self._notice_gap = 30

    def _state(self) -> str:
        if self.is_checking():
            return "Waiting for the workers to load bpr."
        if self.members:
            return "Waiting for workers: Dask has paused them, as it does when memory is short."
        return self._waiting()


def _refusal(refused: list[Member]) -> str:
    others = f" (and {len(refused) - 1} more)" if len(refused) > 1 else ""
    return (
        f"Worker {refused[0]}{others} is refused: {refused[0].refusal}. The client has "
        f"{worker.installation()}. Install the same bpr, plugins and libraries on the workers, "
        "and restart them."
    )
