"""The work of `bpr solve`: every column of a user's readings, or every tile of their frames."""

import hashlib
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from bpr_cli.config.loading import Measurements
from bpr_cli.config.sections import dotted
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.progress import watched_by
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.tiles import recovery_of
from bpr_cli.core.solvers import SOLVERS
from bpr_cli.files.access import hash_files
from bpr_cli.runs.progress import Progress, say
from bpr_cli.runs.provenance import fingerprint
from bpr_cli.runs.steps import Outcomes
from bpr_cli.runs.workers import Workers

# Starting the workers takes a second or two.
WORTH_WORKERS_SECONDS = 5
# Generous counts of the copies that whitening and the checks make.
COPIES_OF_A, BYTES_PER_READING = 12, 200
_STEPS = 100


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
            for _, value in (*view.recording.setup.camera, *view.recording.setup.detector):
                digest.update(value.tobytes() if isinstance(value, np.ndarray) else b"")
        return digest.hexdigest()[:16]

    def results(self, workers: Workers, folder: Path, quiet: bool) -> list[Result]:
        """`folder` gets a cluster's logs, and keeps finished tiles until `forget_tiles`."""
        recovery, data, (m, n) = self.recovery, self.data, self.data.operator.shape
        count = len(data.tiled.mosaic.regions) if data.tiled else data.count
        if count == 1 and not workers.is_remote:
            # Only the solver of an instrument of its own reports how far it has come.
            with _followed(quiet or not data.operator.solver):
                return recovery.results(recovery.here)
        size = BYTES_PER_READING * m if data.has_frames else 16 * COPIES_OF_A * m * n
        work = count, {self._parts}, {"recovery": recovery}, folder / "logs", size
        stack = ExitStack()  # the workers, and each method's bar, start when first needed
        engine = cache(lambda: stack.enter_context(workers.open(*work)))
        bar = cache(lambda method: stack.enter_context(Progress(count, method, quiet)))

        def on_workers(method: str, arguments: dict[int, tuple]) -> Outcomes:
            kept = self._kept(folder) if data.tiled else None
            return Outcomes(method, arguments, kept).complete(engine(), bar(method).advance)

        def here_at_first(method: str, arguments: dict[int, tuple]) -> dict[int, Result]:
            rest, done = dict(arguments), dict[int, Result]()
            advance, started = bar(method).advance, time.perf_counter()
            while rest and _is_better_here(workers, len(done), count, started):
                with one_blas_thread():  # as on a worker, so that the numbers are the same
                    done |= recovery.here(method, {len(done): rest.pop(len(done))})
                advance()
            return {**done, **on_workers(method, rest)} if rest else done

        with stack:
            if not data.tiled:
                return recovery.results(here_at_first)
            stack.enter_context(_resumable(self._kept(folder), count))
            results = recovery.results(on_workers)
            for _ in range(results[0].tiles.states.count("empty")):
                bar("tile").advance()
            return results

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


def _is_better_here(workers: Workers, done: int, count: int, started: float) -> bool:
    """Unless the user asks for workers, they start only if the first column shows the need."""
    if workers.is_remote:
        return False
    if not done or 1 in (workers.jobs, count - done):
        return True
    seconds = (time.perf_counter() - started) / done * count
    return workers.jobs is None and seconds <= WORTH_WORKERS_SECONDS


@contextmanager
def _resumable(kept: Path, count: int) -> Iterator[None]:
    if done := len(list(kept.glob("tile-*"))):
        say(f"{done} of the {count} tiles are kept from before, in {kept}.")
    try:
        yield
    except KeyboardInterrupt:
        advice = f"Finished tiles are kept in {kept}. Repeat the command to go on."
        raise KeyboardInterrupt(advice) from None


@contextmanager
def _followed(quiet: bool) -> Iterator[None]:
    """Turns shares of the work into steps of a bar."""
    done = 0

    def advance(share: float) -> None:
        nonlocal done
        while done < int(share * _STEPS):
            done += 1
            shown.advance()

    with Progress(_STEPS, "step", quiet) as shown, watched_by(advance):
        yield
        advance(1.0)
