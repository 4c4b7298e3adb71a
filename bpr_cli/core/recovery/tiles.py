"""A wide field, tile by tile: survey all, calibrate on the best, solve the rest, and join them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpr_cli.core.dataset import Dataset
from bpr_cli.core.errors import NoSignalError, first_few
from bpr_cli.core.numerics.mosaic import show_region
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.recovery.recovery import Recovery
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.vectors import in_field

Each = Callable[[str, dict[int, tuple]], Mapping[int, Any]]
"""`each(method, arguments)` has a recovery's method(j, *arguments[j]) for each j, from anywhere."""

_STATES = {True: "trusted", False: "not trusted", None: "unverified"}
STATES = *_STATES.values(), "empty"
_MEANS = "consistency", "holdout_accuracy", "holdout_baseline"


@dataclass(frozen=True)
class Tiles:
    """How each tile fared."""

    states: list[str]
    results: list[Result]
    """Without their pictures, but for the pilot's."""
    pilot: int
    """The tile on which the instrument was calibrated."""


class TiledRecovery(Recovery):
    """Its own dataset is a sample tile, against which the options are checked."""

    def __init__(self, dataset: Dataset, solver: Any, options: Mapping[str, Any]) -> None:
        super().__init__(dataset, solver, options)
        assert dataset.tiled
        self.view, self.mosaic = dataset.tiled, dataset.tiled.mosaic

    def __reduce__(self) -> tuple[type, tuple]:
        """A worker reads its own tiles, and has no use for the sample's readings."""
        data, nothing = self.dataset, np.empty((0, 1))
        bare = replace(data, readings=nothing, levels=None if data.levels is None else nothing)
        return TiledRecovery, (bare, *self._arguments)

    def survey(self, j: int) -> float:
        """How much tile j shows, and −1 if nothing at all. Bad input is found here, early."""
        try:
            data = self.view.part(self.mosaic.regions[j])
        except NoSignalError:
            return -1.0
        return data.instrument.structure(data.operator, data.readings)

    def tile(self, j: int, *calibration: Any) -> Result:
        """Only the pilot, which is given no calibration, keeps what it found of its frames."""
        data = self.view.part(self.mosaic.regions[j], *calibration)
        field = {"field": self.settings.field}
        result = Recovery(data, self._arguments[0], {**self._arguments[1], **field}).recover(0)
        x = result.x.reshape(data.operator.signal_shape).astype(np.complex64)
        return replace(result, x=x, frames=None if calibration else result.frames)

    def results(self, each: Any = None) -> list[Result]:
        return [self.picture(self._here)]

    def _here(self, method: str, arguments: dict[int, tuple]) -> dict[int, Any]:
        with one_blas_thread():
            return {j: getattr(self, method)(j, *more) for j, more in arguments.items()}

    def picture(self, each: Each) -> Result:
        order, instrument = self.view.from_the_middle(), self.dataset.instrument
        structure = dict(each("survey", dict.fromkeys(order, ())))
        first = max(order, key=structure.__getitem__)
        pilot = each("tile", {first: ()})[first]
        shared = (instrument.calibration(pilot),)
        # Where even the best tile shows nothing, that is no sign of clear glass.
        least = 1.0 if structure[first] >= 1 else 0.0
        rest = each("tile", {j: shared for j in order if j != first and structure[j] >= least})
        blank = Result(x=np.zeros_like(pilot.x), solver=pilot.solver, status="constant_bits")

        def result(j: int) -> Result:
            return pilot if j == first else rest.get(j, blank)

        results = [replace(result(j), x=blank.x) for j in sorted(order)]
        states = [
            _STATES[r.trusted] if structure[j] >= least else "empty" for j, r in enumerate(results)
        ]
        results[first] = pilot
        x = instrument.fix_phase(self.mosaic.join(lambda j: result(j).x, pilot.scale_known).ravel())
        whole = self._judged_tiles(Tiles(states, results, first))
        whole = replace(whole, x=in_field(x, self.settings.field))
        return whole if whole.scale_known else whole.as_direction()

    def _judged_tiles(self, tiles: Tiles) -> Result:
        pilot, count, tally = tiles.results[tiles.pilot], len(tiles.states), Counter(tiles.states)
        shown = [
            r for r, state in zip(tiles.results, tiles.states, strict=True) if state != "empty"
        ]
        warnings = []
        if doubted := [j for j, state in enumerate(tiles.states) if state == "not trusted"]:
            example = tiles.pilot if tiles.pilot in doubted else doubted[0]
            name = f"Tile {example + 1} ({show_region(self.mosaic.regions[example])})"
            warnings = [
                f"{len(doubted)} of the {count} tiles did not pass the checks: "
                f"{first_few([str(j + 1) for j in doubted])}. The report has a map of them.",
                *(f"{name}: {warning}" for warning in tiles.results[example].warnings),
            ]
        notices = [f"Tile {tiles.pilot + 1}: {notice}" for notice in pilot.notices]
        if tally["empty"]:
            notices.append(
                f"{tally['empty']} of the {count} tiles show nothing that their frames agree on, "
                "as with clear glass. They are marked as empty, and are filled in evenly."
            )
        values = {key: [v for r in shown if (v := getattr(r, key)) is not None] for key in _MEANS}
        facts: dict[str, Any] = {key: float(np.mean(v)) for key, v in values.items() if v}
        for key in ("seconds", "dead_readings", "set_aside"):
            facts[key] = sum(getattr(r, key) for r in tiles.results)
        return replace(
            pilot,
            **facts,
            status=next((r.status for r in shown if r.status != "converged"), "converged"),
            iterations=max(r.iterations for r in shown),
            trusted=False if doubted else None if tally["unverified"] else True,
            warnings=tuple(warnings),
            notices=tuple(notices),
            tiles=tiles,
        )


def recovery_of(dataset: Dataset, solver: Any, options: Mapping[str, Any]) -> Recovery:
    return (TiledRecovery if dataset.tiled else Recovery)(dataset, solver, options)
