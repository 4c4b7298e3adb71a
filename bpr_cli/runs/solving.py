"""The work of `bpr solve`: every column of a user's readings, or every tile of their frames."""

import hashlib
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.config.sections import dotted
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.progress import watched_by
from bpr_cli.core.recovery.recovery import Recovery
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.tiles import TiledRecovery, recovery_of
from bpr_cli.core.solvers import SOLVERS
from bpr_cli.files.access import hash_files
from bpr_cli.files.measurements import Measurements
from bpr_cli.runs.engine import Engine
from bpr_cli.runs.progress import say
from bpr_cli.runs.provenance import fingerprint
from bpr_cli.runs.steps import Outcomes
from bpr_cli.runs.workers import Workers

# Starting the workers takes a second or two.
WORTH_WORKERS_SECONDS = 5
# Generous counts of the copies that whitening and the checks make.
COPIES_OF_A, BYTES_PER_READING = 12, 200
_STEPS = 100

Bar = Callable[[int, str], Any]
"""Makes a progress bar, from its total and its noun."""
Opener = Callable[[Recovery, int], AbstractContextManager[Engine]]


class Request:
    """Measurements and settings, checked against each other."""

    def __init__(self, loaded: Measurements, solver: str, options: Mapping[str, str]) -> None:
        self.data, self.truth = loaded.dataset, loaded.truth
        self.title, self.files = loaded.title, loaded.files
        self.has_thresholds = loaded.has_thresholds
        try:
            self.recovery = recovery_of(self.data, solver, options)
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
        if data.tiled:
            sensing["tile"] = data.tiled.side
        return {
            "solver": solver.name,
            **settings.model_dump(),
            **sensing,
            **solver.model_dump(mode="json"),
            "detector": detector.name,
            **{f"detector.{key}": value for key, value in detector.model_dump().items()},
        }

    @cached_property
    def file_hashes(self) -> dict[str, str]:
        return hash_files(self.files)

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
        if view := data.tiled:  # the arrays above are those of one tile
            digest.update(repr((view.crop, list(self.file_hashes.values()))).encode())
            for _, value in (*view.setup.camera, *view.setup.detector):
                digest.update(value.tobytes() if isinstance(value, np.ndarray) else b"")
        return digest.hexdigest()[:16]

    def results(self, workers: Workers, folder: Path, bar: Bar) -> list[Result]:
        """`folder` gets a cluster's logs, and keeps finished tiles until `forget_tiles`."""

        def opened(recovery: Recovery, count: int) -> AbstractContextManager[Engine]:
            m, n = self.data.operator.shape
            size = BYTES_PER_READING * m if self.data.has_frames else 16 * COPIES_OF_A * m * n
            return workers.open(count, {self._parts}, {"recovery": recovery}, folder / "logs", size)

        if isinstance(self.recovery, TiledRecovery):
            return [_tiles(self.recovery, opened, self._kept(folder), bar)]
        if self.data.count == 1 and not workers.is_remote:
            # Only the solver of an instrument of its own reports how far it has come.
            with _followed(bar) if self.data.operator.solver else nullcontext():
                return self.recovery.results()

        def each(recovery: Recovery) -> list[Result]:
            with bar(self.data.count, "column") as shown:
                return _columns(recovery, workers, opened, shown.advance)

        return self.recovery.results(each)

    @property
    def _parts(self) -> str:
        """What may come from a plugin."""
        parts = self.recovery.solver, self.data.instrument, self.data.detectors[0]
        return " ".join(part.name for part in parts)

    def _kept(self, folder: Path) -> Path:
        return folder / f"tiles-{self.digest[:8]}-{fingerprint(self._parts)}"

    def forget_tiles(self, folder: Path) -> None:
        shutil.rmtree(self._kept(folder), ignore_errors=True)


def take_tile(solver: str, options: dict[str, str]) -> str:
    """Out of the --set flags, unless a plugin that is older has an option of that name."""
    with suppress(OptionError):
        if "tile" in SOLVERS.find(solver).model_fields:
            return "auto"
    return options.pop("tile", "auto")


def _tiles(recovery: TiledRecovery, opened: Opener, kept: Path, bar: Bar) -> Result:
    count, bars = len(recovery.mosaic.regions), dict[str, Any]()

    def each(method: str, arguments: dict[int, tuple]) -> Outcomes:
        if method not in bars:
            bars[method] = stack.enter_context(bar(count, method))
        return Outcomes(method, arguments, kept).complete(engine, bars[method].advance)

    if done := len(list(kept.glob("tile-*"))):
        say(f"{done} of the {count} tiles are kept from before, in {kept}.")
    try:
        with opened(recovery, count) as engine, ExitStack() as stack:
            result = recovery.picture(each)
            for _ in range(result.tiles.states.count("empty")):
                bars["tile"].advance()
            return result
    except KeyboardInterrupt:
        advice = f"Finished tiles are kept in {kept}. Repeat the command to go on."
        raise KeyboardInterrupt(advice) from None


def _columns(
    recovery: Recovery, workers: Workers, opened: Opener, advance: Callable[[str | None], None]
) -> list[Result]:
    """Unless the user asks for workers, they start only if the first column shows the need."""
    count, started, results = recovery.dataset.count, time.perf_counter(), list[Result]()

    def is_better_here() -> bool:
        if workers.is_remote:
            return False
        if not results or 1 in (workers.jobs, count - len(results)):
            return True
        seconds = (time.perf_counter() - started) / len(results) * count
        return workers.jobs is None and seconds <= WORTH_WORKERS_SECONDS

    while len(results) < count and is_better_here():
        with one_blas_thread():  # as on a worker, so that the numbers are the same
            results.append(recovery.recover(len(results)))
        advance(None)
    if rest := dict.fromkeys(range(len(results), count), ()):
        with opened(recovery, len(rest)) as engine:
            results += Outcomes("recover", rest).complete(engine, advance).values()
    return results


@contextmanager
def _followed(bar: Bar) -> Iterator[None]:
    """Turns shares of the work into steps of a bar."""
    done = 0

    def advance(share: float) -> None:
        nonlocal done
        while done < int(share * _STEPS):
            done += 1
            shown.advance()

    with bar(_STEPS, "step") as shown, watched_by(advance):
        yield
        advance(1.0)
