"""The report of a field that was solved in tiles."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from math import prod

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bpr_cli.core.dataset import Dataset
from bpr_cli.core.errors import show_shape
from bpr_cli.core.instruments.base import Sheet
from bpr_cli.core.instruments.drawing import draw_picture, height_for
from bpr_cli.core.numerics.mosaic import Mosaic, show_region
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.recovery.tiles import Tiles
from bpr_cli.report.style import add_legend

_COLOURS = {"trusted": "#0072B2", "not trusted": "#D55E00", "unverified": "#F0E442", "empty": "w"}
# What solve.json has of each tile, with the values of an empty one.
_RECORDED = {"trusted": None, "holdout_accuracy": None, "warnings": ()}
MOST_SHOWN, MOST_NUMBERED = 1200, 16  # along a side: pixels, and tiles


def tiled_sheet(sample: Dataset, result: Result, noun: str) -> Sheet:
    """The whole field, and then the instrument's own sheet for the tile that calibrated it."""
    view = sample.tiled
    assert view
    tiles, mosaic, shape, count = result.tiles, view.mosaic, sample.picture_shape, view.shape[0]
    data = view.part(region := mosaic.regions[tiles.pilot])
    own = data.instrument.sheet(data.operator, data.readings, tiles.results[tiles.pilot], noun)
    pilot = f"tile {tiles.pilot + 1} ({show_region(region)})"
    states = ", ".join(f"{times} {state}" for state, times in Counter(tiles.states).most_common())
    side = f" of {own.pixel * 1e6:.4g} µm" if own.pixel else ""
    rows = [
        ["problem", f"{count} frames of {show_shape(mosaic.shape)} {noun}"],
        ["picture", f"{show_shape(shape)} pixels{side}"],
        ["tiles", f"{tiles.count} of {show_shape(mosaic.tile_shape)}: {states}"],
        ["calibrated on", pilot],
        *(row for row in own.rows if row[0] not in ("problem", "picture")),
    ]
    records = [
        {"tile": j + 1, "rows": [down.start, down.stop], "columns": [across.start, across.stop]}
        | {"state": state}
        | {key: getattr(tiles.results.get(j), key, blank) for key, blank in _RECORDED.items()}
        for j, ((down, across), state) in enumerate(zip(mosaic.regions, tiles.states, strict=True))
    ]
    sizes = {"m": count * prod(mosaic.shape), "n": prod(shape)}
    small, width = _shrunk(result.x.reshape(shape)), own.pixel and own.pixel * shape[1]
    figures: dict[str, tuple[str, Callable[[], Figure]]] = {
        "field": ("The whole field's amplitude and phase.", partial(draw_picture, small, width)),
        "tiles": ("Which tiles are trusted.", partial(_map, small, mosaic, tiles)),
        **{name: (f"In {pilot}. {text}", draw) for name, (text, draw) in own.figures.items()},
    }
    json = own.json | sizes | {"calibration_tile": tiles.pilot + 1, "tiles": records}
    return replace(own, rows=rows, json=json, figures=figures)


def _shrunk(picture: np.ndarray) -> np.ndarray:
    step = min(-(-max(picture.shape) // MOST_SHOWN), *picture.shape)
    rows, columns = (side // step for side in picture.shape)
    return picture[: rows * step, : columns * step].reshape(rows, step, columns, step).mean((1, 3))


def _map(picture: np.ndarray, mosaic: Mosaic, tiles: Tiles) -> Figure:
    figure, states = Figure(figsize=(7, height_for(picture, 5.1))), tiles.states
    axes = figure.add_subplot(xlabel="Column of a frame", ylabel="Row of a frame")
    rows, columns = (
        [spans[0].start, *((a.stop + b.start) / 2 for a, b in pairwise(spans)), spans[-1].stop]
        for spans in mosaic.spans
    )
    axes.imshow(np.angle(picture), "gray", extent=(columns[0], columns[-1], rows[-1], rows[0]))
    colours = to_rgba_array([_COLOURS[state] for state in states], alpha=0.5)
    axes.pcolormesh(columns, rows, colours.reshape(*mosaic.grid, 4), ec="k", lw=0.4)
    if max(mosaic.grid) <= MOST_NUMBERED:
        for j, corner in enumerate(product(rows[:-1], columns[:-1]), start=1):
            axes.annotate(str(j), corner[::-1], (2, -2), textcoords="offset points", va="top")
    axes.grid(False)
    shown = [state for state in _COLOURS if state in states]
    add_legend(figure, {s: Patch(facecolor=_COLOURS[s], alpha=0.5, edgecolor="k") for s in shown})
    return figure
