"""Hand tasks to a crew, one batch per thread at a time.

Each batch is tied to one worker. So only checked workers compute, each gets an input once, and it
is known what a dead one held.
"""

import operator
import pickle
from collections.abc import Callable, Generator, Sequence

from distributed import Future

from bpr_cli.runs.remote import Say
from bpr_cli.runs.remote.backlog import Backlog
from bpr_cli.runs.remote.crew import Crew, Member
from bpr_cli.runs.remote.link import Call
from bpr_cli.runs.task import Arrays, Finished, Task
from bpr_cli.runs.task_states import count


def dispatch(
    crew: Crew,
    say: Say,
    tasks: Sequence[Task],
    inputs: Arrays,
    on_step: Callable[[int], None] = lambda unfinished: None,
) -> Generator[Finished, None, None]:
    """An `Executor`, given `crew` and `say`."""
    dispatcher = _Dispatcher(crew, say, tasks, inputs)
    while dispatcher.backlog.unfinished:
        on_step(dispatcher.backlog.unfinished)
        crew.review()
        finished = dispatcher.collect()
        try:
            # New work goes out first, so that the workers are busy while records are written.
            dispatcher.hand_out()
        except OSError:
            yield from finished
            raise
        yield from finished


class _Dispatcher:
    def __init__(self, crew: Crew, say: Say, tasks: Sequence[Task], inputs: Arrays) -> None:
        self.backlog = Backlog(tasks)
        self._crew, self._link, self._say, self._inputs = crew, crew.link, say, inputs
        self._sources: dict[str, Future] = {}

    def collect(self) -> list[Finished]:
        finished: list[Finished] = []
        broken: list[tuple[Member, Call]] = []
        for call in self._link.wait():
            member = self._crew.members.get(call.worker)
            if not member or call not in member.batches:
                self._crew.judge(call)
            elif call.error is None:
                member.is_isolating = False
                finished += self.backlog.finish(member.batches.pop(call), *pickle.loads(call.value))
            else:
                broken.append((member, call))
        if broken:
            self._link.check()  # without a scheduler every call ends so, and no task is to blame
        gone = {member.address: (member, repr(call.error)) for member, call in broken}
        for member, _ in gone.values():
            self._crew.drop(member)
        gone |= {member.address: (member, "it left") for member in self._crew.refresh()}
        return finished + self._take_back([each for each in gone.values() if each[0].batches])

    def _take_back(self, gone: list[tuple[Member, str]]) -> list[Finished]:
        failed: list[Finished] = []
        held = 0
        for member, cause in gone:
            for batch in member.batches.values():
                held += len(batch)
                failed += self.backlog.lose(batch, f"The last worker was {member}: {cause}")
        if again := held - len(failed):
            others = f" and {len(gone) - 1} more" if len(gone) > 1 else ""
            self._say(
                f"Lost worker {gone[0][0]}{others}: killed, or out of time. "
                f"{count(again, 'task')} will be run again."
            )
        return failed

    def hand_out(self) -> None:
        # The newest first: it has the most walltime left for a task that was lost before.
        members = [m for m in reversed(self._crew.usable()) if not m.is_isolating]
        threads = sum(member.threads for member in members)
        reserved = len(self.backlog.suspects)
        for member in members[:reserved]:
            if not member.batches:
                member.is_isolating = True
                self._send(member, [self.backlog.suspects.popleft()])
        for member in members[reserved:]:
            while len(member.batches) < member.threads and (batch := self.backlog.take(threads)):
                self._send(member, batch)

    def _send(self, member: Member, batch: list[Task]) -> None:
        digests = list({digest for task in batch for digest in task.inputs if digest})
        arrays = [self._input(member, digest) for digest in digests]
        run_batch, packed = member.admission.future, pickle.dumps((batch, digests))
        call = self._link.call(member.address, operator.call, run_batch, packed, *arrays)
        member.batches[call] = batch

    def _input(self, member: Member, digest: str) -> Future:
        """The worker's own copy. Unlike scattered data, its source outlives every worker."""
        if digest not in member.inputs:
            source = self._sources.get(digest)
            if source is None or source.status in ("error", "cancelled"):
                source = self._link.submit(bytes, pickle.dumps(self._inputs[digest]))
                self._sources[digest] = source
            member.inputs[digest] = self._link.submit(
                pickle.loads, source, workers=[member.address]
            )
        return member.inputs[digest]
