"""The report of a field that was solved in tiles."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import prod

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bpr_cli.core.errors import show_shape
from bpr_cli.core.instruments.base import Sheet
from bpr_cli.core.instruments.drawing import show_picture
from bpr_cli.core.numerics.mosaic import Mosaic, show_region
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.tiles import STATES, TiledRecovery, Tiles
from bpr_cli.report.style import add_legend

_COLOURS = dict(zip(STATES, ("#0072B2", "#D55E00", "#F0E442", "#FFFFFF"), strict=True))
MOST_SHOWN, MOST_NUMBERED = 1200, 16  # along a side: pixels, and tiles


def tiled_sheet(recovery: TiledRecovery, result: Result, noun: str) -> Sheet:
    """The whole field, and then the instrument's own sheet for the tile that calibrated it."""
    tiles, mosaic, shape = result.tiles, recovery.mosaic, recovery.dataset.picture_shape
    region, count = mosaic.regions[tiles.pilot], recovery.view.shape[0]
    data = recovery.view.part(region)
    own = data.instrument.sheet(data.operator, data.readings, tiles.results[tiles.pilot], noun)
    pilot = f"tile {tiles.pilot + 1} ({show_region(region)})"
    states = ", ".join(f"{times} {state}" for state, times in Counter(tiles.states).most_common())
    side = f" of {own.pixel * 1e6:.4g} µm" if own.pixel else ""
    rows = [
        ["problem", f"{count} frames of {show_shape(mosaic.shape)} {noun}"],
        ["picture", f"{show_shape(shape)} pixels{side}"],
        ["tiles", f"{len(tiles.states)} of {show_shape(mosaic.tile_shape)}: {states}"],
        ["calibrated on", pilot],
        *(row for row in own.rows if row[0] not in ("problem", "picture")),
    ]
    records = [
        {
            "tile": j + 1,
            "rows": [down.start, down.stop],
            "columns": [across.start, across.stop],
            "state": state,
            "trusted": None if state == "empty" else found.trusted,
            "holdout_accuracy": found.holdout_accuracy,
            "warnings": () if state == "empty" else found.warnings,
        }
        for j, ((down, across), state, found) in enumerate(
            zip(mosaic.regions, tiles.states, tiles.results, strict=True)
        )
    ]
    sizes = {"m": count * prod(mosaic.shape), "n": prod(shape)}
    small, width = _shrunk(result.x.reshape(shape)), own.pixel and own.pixel * shape[1]
    figures: dict[str, tuple[str, Callable[[], Figure]]] = {
        "field": ("The whole field's amplitude and phase.", partial(_field, small, width)),
        "tiles": ("Which tiles are trusted.", partial(_map, small, width, mosaic, tiles)),
        **{name: (f"In {pilot}. {text}", draw) for name, (text, draw) in own.figures.items()},
    }
    json = own.json | sizes | {"calibration_tile": tiles.pilot + 1, "tiles": records}
    return replace(own, rows=rows, json=json, figures=figures)


def _shrunk(picture: np.ndarray) -> np.ndarray:
    step = min(-(-max(picture.shape) // MOST_SHOWN), *picture.shape)
    rows, columns = (side // step for side in picture.shape)
    return picture[: rows * step, : columns * step].reshape(rows, step, columns, step).mean((1, 3))


def _height(picture: np.ndarray, width: float) -> float:
    return 1.1 + width * float(np.clip(len(picture) / picture.shape[1], 0.3, 1.6))


def _field(picture: np.ndarray, width: float | None) -> Figure:
    figure = Figure(figsize=(10.5, _height(picture, 5.1)))
    left, right = figure.subplots(1, 2)
    show_picture(left, np.abs(picture), width, "Amplitude", "gray", "Amplitude")
    show_picture(right, np.angle(picture), width, "Phase", "cividis", "Phase (rad)")
    return figure


def _map(picture: np.ndarray, width: float | None, mosaic: Mosaic, tiles: Tiles) -> Figure:
    figure = Figure(figsize=(7, _height(picture, 5.1)))
    axes = figure.subplots()
    rows, columns = (
        [
            axis[0].start,
            *((a.stop + b.start) / 2 for a, b in pairwise(axis)),
            axis[-1].stop,
        ]
        for axis in mosaic.spans
    )
    axes.imshow(np.angle(picture), "gray", extent=(columns[0], columns[-1], rows[-1], rows[0]))
    codes = np.reshape([STATES.index(state) for state in tiles.states], mosaic.grid)
    colours = ListedColormap(list(_COLOURS.values()))
    axes.pcolormesh(columns, rows, codes, cmap=colours, vmin=0, vmax=3, alpha=0.5, ec="k", lw=0.4)
    for j, (r, c) in enumerate(np.ndindex(mosaic.grid)):
        if max(mosaic.grid) <= MOST_NUMBERED:
            axes.annotate(
                str(j + 1), (columns[c], rows[r]), (2, -2), textcoords="offset points", va="top"
            )
    axes.set(xlabel="Column of a frame", ylabel="Row of a frame")
    axes.grid(False)
    shown = [state for state in STATES if state in tiles.states]
    add_legend(figure, {s: Patch(facecolor=_COLOURS[s], alpha=0.5, edgecolor="k") for s in shown})
    return figure
