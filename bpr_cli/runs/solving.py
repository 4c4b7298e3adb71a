"""The work of `bpr solve`: every column of a user's readings."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property

import numpy as np

from bpr_cli.config.document import spelling
from bpr_cli.config.overrides import split_override
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.recovery.arguments import as_field, as_operator, as_shape
from bpr_cli.core.recovery.microscope import StackRecovery
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.solve import Recovery
from bpr_cli.files.measurements import Measurements
from bpr_cli.runs.pool import default_jobs, parallel_map
from bpr_cli.runs.stuck_pixels import find_stuck_pixels

# Starting the workers takes a second or two.
WORTH_WORKERS_SECONDS = 5
# A generous count of the copies that whitening and the checks make.
COPIES_OF_A = 12


class Request:
    """Measurements and settings, checked against each other."""

    def __init__(self, data: Measurements, solver: str, overrides: Sequence[str]) -> None:
        options = {spelling(key): value for key, value in map(split_override, overrides)}
        operator, stack = as_operator(data.matrix), data.stack
        kind = StackRecovery if operator.frames else Recovery
        try:
            self.field = as_field(options.pop("field", data.field), operator)
            self.shape = as_shape(options.pop("shape")) if "shape" in options else None
            if stack and self.shape not in (None, stack.signal_shape):
                raise OptionError("shape", "the instrument decides it. Leave it out.")
            self.shape = stack.signal_shape if stack else self.shape
            self.recovery = kind(
                operator, self.field, solver, options, self.shape, data.detectors[0]
            )
            self.recovery.levels(data.thresholds, data.detectors[0])
        except OptionError as error:
            flag = (
                "--solver"
                if error.key == "name" and "name" not in options
                else f"--set {error.key}"
            )
            raise InputError(f"{flag}: {error.reason}") from None
        self.data, self._arguments = data, (data, solver, overrides)
        self._operator = operator
        self.notices: list[str] = []

    def __reduce__(self) -> tuple[type, tuple]:
        """A worker builds its own, without this one's caches."""
        return Request, self._arguments

    def settings(self) -> dict[str, object]:
        solver, detector = self.recovery.solver, self.data.detectors[0]
        own = {f"detector.{key}": value for key, value in detector.model_dump().items()}
        return {
            "solver": solver.name,
            "field": self.field,
            "shape": self.shape,
            **(self.data.stack.sensing if self.data.stack else {}),
            **self.recovery.settings.model_dump(),
            **solver.model_dump(mode="json"),
            "detector": detector.name,
            **own,
        }

    @cached_property
    def digest(self) -> str:
        """Of all that decides the result, whatever files it came from."""
        digest = hashlib.sha256(repr(self.settings()).encode())
        data = self.data
        sensing = data.stack.sensing_data if data.stack else data.matrix
        for array in (sensing, data.readings, data.thresholds, data.truth):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        for detector in self.data.detectors[1:]:
            if detector is not self.data.detectors[0]:
                digest.update(repr(detector.model_dump()).encode())
        return digest.hexdigest()[:16]

    def results(self, jobs: int | None, advance: Callable[[], None]) -> list[Result]:
        """A result per column. If rows prove to be stuck, all are solved again without them."""
        results = []
        for result in self._solved(jobs):
            results.append(result)
            advance()
        data, invert = self.data, self.recovery.settings.invert
        is_stuck, self.notices = find_stuck_pixels(data, self._operator, results, invert)
        if not is_stuck.any():
            return results
        _, solver, overrides = self._arguments
        rest = Request(
            replace(data, readings=np.where(is_stuck, np.nan, data.readings)), solver, overrides
        )
        return [
            replace(new, dead_readings=old.dead_readings, set_aside=new.set_aside + int(count))
            for old, new, count in zip(results, rest._solved(jobs), is_stuck.sum(0), strict=True)
        ]

    def _solved(self, jobs: int | None) -> Iterator[Result]:
        """With `jobs` unset, workers start if the first one shows the need."""
        count = self.data.readings.shape[1]
        if count == 1:
            yield self.column(0)
            return
        started = time.perf_counter()
        yield _on_one_thread(self, 0)
        if jobs is None:
            is_long = (time.perf_counter() - started) * count > WORTH_WORKERS_SECONDS
            jobs = default_jobs(COPIES_OF_A * np.asarray(self.data.matrix).nbytes) if is_long else 1
        rest = range(1, count)
        if min(jobs, len(rest)) == 1:
            yield from (_on_one_thread(self, j) for j in rest)
            return
        with closing(parallel_map(_on_one_thread, rest, jobs, self)) as results:
            yield from results

    def column(self, j: int) -> Result:
        data = self.data
        thresholds = None if data.thresholds is None else data.thresholds[:, j]
        return self.recovery.recover(data.readings[:, j], thresholds, data.detectors[j])


def _on_one_thread(request: Request, j: int) -> Result:
    """So that a column's numbers do not depend on where it is solved."""
    with one_blas_thread():
        return request.column(j)
