"""The work of `bpr solve`: every column of a user's readings."""

import hashlib
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import cached_property

import numpy as np

from bpr_cli.config.sections import dotted
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.recovery.recovery import Recovery
from bpr_cli.core.recovery.result import Result
from bpr_cli.files.measurements import Measurements
from bpr_cli.runs.pool import default_jobs, parallel_map

# Starting the workers takes a second or two.
WORTH_WORKERS_SECONDS = 5
# A generous count of the copies that whitening and the checks make.
COPIES_OF_A = 12


class Request:
    """Measurements and settings, checked against each other."""

    def __init__(self, loaded: Measurements, solver: str, options: Mapping[str, str]) -> None:
        self.data, self.truth = loaded.dataset, loaded.truth
        self.title, self.files = loaded.title, loaded.files
        try:
            self.recovery = Recovery(self.data, solver, options)
        except OptionError as error:
            is_solver = error.key == "name" and "name" not in options
            flag = "--solver" if is_solver else f"--set {error.key}"
            raise InputError(f"{flag}: {error.reason}") from None

    def settings(self) -> dict[str, object]:
        data, solver, settings = self.data, self.recovery.solver, self.recovery.settings
        instrument, detector, sensing = data.instrument, data.detectors[0], {}
        if data.has_frames:  # without the names of files, which count by their content
            own = instrument.model_dump(exclude={*instrument.files, "oversampling", "bit_budget"})
            sensing = {"sensing": instrument.name, **dotted({"sensing": own})}
            sensing["to be learnt"] = ", ".join(sorted(data.response.unstated)) or None
        return {
            "solver": solver.name,
            **settings.model_dump(),
            **sensing,
            **solver.model_dump(mode="json"),
            "detector": detector.name,
            **{f"detector.{key}": value for key, value in detector.model_dump().items()},
        }

    @cached_property
    def digest(self) -> str:
        """Of all that decides the result, whatever files it came from."""
        digest, data = hashlib.sha256(repr(self.settings()).encode()), self.data
        sensing = data.instrument.data if data.has_frames else data.operator.matrix()
        for array in (sensing, data.readings, data.levels, data.frame_edges, self.truth):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        for detector in data.detectors[1:]:
            if detector is not data.detectors[0]:
                digest.update(repr(detector.model_dump()).encode())
        return digest.hexdigest()[:16]

    def results(self, jobs: int | None, advance: Callable[[], None]) -> list[Result]:
        def each(recovery: Recovery) -> Iterator[Result]:
            for result in _solved(recovery, jobs):
                yield result
                if recovery is self.recovery:
                    advance()

        return self.recovery.results(each)


def _solved(recovery: Recovery, jobs: int | None) -> Iterator[Result]:
    """With `jobs` unset, workers start if the first column shows the need."""
    count = recovery.dataset.count
    if count == 1:
        yield recovery.recover(0)
        return
    started = time.perf_counter()
    yield _on_one_thread(recovery, 0)
    if jobs is None:
        is_long = (time.perf_counter() - started) * count > WORTH_WORKERS_SECONDS
        size = COPIES_OF_A * recovery.dataset.operator.matrix().nbytes
        jobs = default_jobs(size) if is_long else 1
    rest = range(1, count)
    if min(jobs, len(rest)) == 1:
        yield from (_on_one_thread(recovery, j) for j in rest)
        return
    with closing(parallel_map(_on_one_thread, rest, jobs, recovery)) as results:
        yield from results


def _on_one_thread(recovery: Recovery, j: int) -> Result:
    """So that a column's numbers do not depend on where it is solved."""
    with one_blas_thread():
        return recovery.recover(j)
