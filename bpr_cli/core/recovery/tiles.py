"""A wide field, tile by tile: survey all, calibrate on the best, solve the rest, and join them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpr_cli.core.dataset import Dataset
from bpr_cli.core.dataset.field_of_view import FieldOfView
from bpr_cli.core.errors import NoSignalError, first_few
from bpr_cli.core.numerics.mosaic import show_region
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.recovery.recovery import Each, Recovery
from bpr_cli.core.recovery.result import VERDICTS, Result, combined
from bpr_cli.core.recovery.settings import read_settings
from bpr_cli.core.vectors import in_field


@dataclass(frozen=True)
class Tiles:
    """How each tile fared."""

    results: dict[int, Result]
    """Of those that are not empty, by number. Only the pilot's has its picture."""
    pilot: int
    """The tile on which the instrument was calibrated."""
    count: int

    @property
    def states(self) -> list[str]:
        verdicts = {j: VERDICTS[result.trusted].lower() for j, result in self.results.items()}
        return [verdicts.get(j, "empty") for j in range(self.count)]


@dataclass(frozen=True, eq=False)
class TiledRecovery(Recovery):
    """Its dataset is a sample tile without its readings, since a worker reads its own tiles."""

    view: FieldOfView

    def here(self, method: str, arguments: dict[int, tuple]) -> Mapping[int, Any]:
        with one_blas_thread():  # as on a worker, so that the numbers are the same
            return super().here(method, arguments)

    def survey(self, j: int) -> float:
        """How much tile j shows, and −1 if nothing at all. Bad input is found here, early."""
        try:
            data = self.view.part(self.view.mosaic.regions[j])
        except NoSignalError:
            return -1.0
        return data.instrument.structure(data.operator, data.readings)

    def tile(self, j: int, *calibration: Any) -> Result:
        """Only the pilot, which is given no calibration, keeps what it found of its frames."""
        data = self.view.part(self.view.mosaic.regions[j], *calibration)
        result = Recovery(data, self.settings, self.solver).column(0)
        x = result.x.reshape(data.operator.signal_shape).astype(np.complex64)
        return replace(result, x=x, frames=None if calibration else result.frames)

    def results(self, each: Each) -> list[Result]:
        order, instrument = self.view.from_the_middle(), self.dataset.instrument
        structure = dict(each("survey", dict.fromkeys(order, ())))
        first = max(order, key=structure.__getitem__)
        pilot = each("tile", {first: ()})[first]
        shared = (instrument.calibration(pilot),)
        # Where even the best tile shows nothing, that is no sign of clear glass.
        least = 1.0 if structure[first] >= 1 else 0.0
        rest = each("tile", {j: shared for j in order if j != first and structure[j] >= least})
        blank = np.zeros_like(pilot.x)

        def picture(j: int) -> np.ndarray:
            return pilot.x if j == first else rest[j].x if structure[j] >= least else blank

        x = instrument.fix_phase(self.view.mosaic.join(picture, pilot.scale_known).ravel())
        solved = {j: replace(result, x=blank) for j, result in rest.items()} | {first: pilot}
        tiles = Tiles(dict(sorted(solved.items())), first, len(order))
        facts = combined([vars(result) for result in tiles.results.values()]) | self._said(tiles)
        whole = replace(pilot, **facts, x=in_field(x, self.settings.field), tiles=tiles)
        return [whole if whole.scale_known else whole.as_direction()]

    def _said(self, tiles: Tiles) -> dict[str, tuple[str, ...]]:
        """The warnings of one tile that failed, and the pilot's notices."""
        count, pilot, warnings = tiles.count, tiles.results[tiles.pilot], []
        if doubted := {j: r.warnings for j, r in tiles.results.items() if r.warnings}:
            example = tiles.pilot if tiles.pilot in doubted else min(doubted)
            name = f"Tile {example + 1} ({show_region(self.view.mosaic.regions[example])})"
            warnings = [
                f"{len(doubted)} of the {count} tiles did not pass the checks: "
                f"{first_few([str(j + 1) for j in doubted])}. The report has a map of them.",
                *(f"{name}: {warning}" for warning in doubted[example]),
            ]
        notices = [f"Tile {tiles.pilot + 1}: {notice}" for notice in pilot.notices]
        if empty := count - len(tiles.results):
            notices.append(
                f"{empty} of the {count} tiles show nothing that their frames agree on, "
                "as with clear glass. They are marked as empty, and are filled in evenly."
            )
        return {"warnings": tuple(warnings), "notices": tuple(notices)}


def recovery_of(dataset: Dataset, solver: Any, options: Mapping[str, Any]) -> Recovery:
    settings, chosen = read_settings(dataset, solver, options)
    if not dataset.tiled:
        return Recovery(dataset, settings, chosen)
    bare = replace(dataset, readings=np.empty((0, 1)), levels=None)
    return TiledRecovery(bare, settings, chosen, dataset.tiled)
