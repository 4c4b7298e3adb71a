"""A flat board of LEDs as a user describes it: a grid, rings, or a list of places."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, WithJsonSchema

from bpr_cli.core.errors import OptionError
from bpr_cli.core.instruments.fpm.optics import sines_of, turned
from bpr_cli.core.options import Options, Positive, as_vector

# In metres. Beyond these a length was surely typed in another unit.
MOST_PITCH, MOST_HEIGHT = 0.1, 3.0
MOST_SLOPE = 10.0  # an LED's distance from the axis over the height, which is 84°
MOST_SIDE = 256
# Each way to describe a board, and the keys that it needs.
_LAYOUTS = {
    "positions": ("positions",),
    "rings": ("rings", "pitch"),
    "grid": ("rows", "columns", "pitch"),
}

Order = Literal["spiral", "raster"]
Side = Annotated[int, Field(ge=1, le=MOST_SIDE)]
Finite = Annotated[float, Field(gt=-1e300, lt=1e300)]
Counts = Annotated[str, WithJsonSchema({"type": ["string", "integer"]})]


def not_metres(key: str, value: float, example: str) -> OptionError:
    return OptionError(
        key,
        f"{value:g} m is out of all proportion, and looks like millimetres, micrometres or "
        f"nanometres. Give lengths in metres, as in {example}.",
    )


def as_pairs(key: str, file: str | None, data: np.ndarray, names: str) -> np.ndarray:
    """A file's content with a row per frame, whichever way it was stored."""
    pairs = np.atleast_2d(data)
    pairs = pairs.T if pairs.ndim == 2 and len(pairs) == 2 != pairs.shape[1] else pairs
    if pairs.shape[1:] != (2,) or np.iscomplexobj(pairs):
        reason = f"{file} is {' × '.join(map(str, data.shape))}."
        raise OptionError(key, f"{reason} Give two real columns: {names}.")
    return pairs


class Leds(Options):
    """A flat array of LEDs, lit one at a time."""

    name = "leds"

    rows: Side | None = None
    columns: Side | None = None
    rings: Counts | None = None
    """The LEDs of each ring, as in [1, 8, 12]. Ring k has the radius k·pitch, and is lit from +x
    toward +y."""
    positions: str | None = None
    """A file with a row per frame: x and y."""
    pitch: Positive | None = None
    """From one LED of a grid to the next, or from one ring to the next."""
    height: Positive
    """From the array to the sample."""
    order: Order = "spiral"
    """Of a grid."""
    offset_x: Finite = 0.0
    """Of the array's centre from the optical axis."""
    offset_y: Finite = 0.0
    rotation: Annotated[float, Field(ge=-360, le=360)] = 0.0
    """In degrees about the array's centre, from +x toward +y."""

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        rings = values.get("rings")
        return super().parse({**values, "rings": None if rings is None else _counts(rings)})

    def validate_together(self) -> None:
        keys = "positions", "rings", "rows", "columns", "pitch"
        given = [key for key in keys if getattr(self, key) is not None]
        layout = next((key for key in given if key in _LAYOUTS), "grid")
        for key in _LAYOUTS[layout]:
            if key not in given:
                other = ", or else give rings or positions" * (key != "pitch")
                raise OptionError(key, f"is required. Add it{other}.")
        for key in given + ["order"] * (self.order != "spiral" and layout != "grid"):
            if key not in _LAYOUTS[layout]:
                raise OptionError(key, f"has no meaning beside {layout}. Keep one of the two.")
        if self.height > MOST_HEIGHT:
            raise not_metres("height", self.height, "90e-3 for 90 mm")
        if self.pitch and not 1e-4 * self.height <= self.pitch <= min(MOST_PITCH, self.height):
            raise not_metres("pitch", self.pitch, "4e-3 for 4 mm")
        for key in ("offset_x", "offset_y"):
            if abs(getattr(self, key)) > self.height:
                raise not_metres(key, getattr(self, key), "0.65e-3 for 0.65 mm")

    def sines(self, data: np.ndarray) -> np.ndarray:
        """`data` is the content of the file of positions, if there is one."""
        if self.rows and self.columns:
            places = led_grid(self.rows, self.columns, self.order)
        elif self.rings:
            places = _rings(self.rings)
        else:
            places = as_pairs("leds.positions", self.positions, data, "x and y")
            if not (farthest := np.abs(places).max()) <= MOST_SLOPE * self.height:
                example = f"4e-3 for 4 mm, or head the columns of {self.positions} x_mm and y_mm"
                raise not_metres("leds.positions", farthest, example)
        places = turned(places, self.rotation) * (self.pitch or 1.0)
        return sines_of((places + np.array([self.offset_x, self.offset_y])) / self.height)


def _counts(rings: Any) -> str:
    """As text, in which form a list is one value wherever settings are stored."""
    counts = as_vector(rings.replace(",", " ") if isinstance(rings, str) else rings)
    if counts is None or not counts.any() or not np.isin(counts, np.arange(MOST_SIDE**2)).all():
        raise OptionError(
            "rings",
            f"'{str(rings)[:60]}' is not valid here. Count each ring's LEDs, as in [1, 8, 12].",
        )
    if counts[0] > 1:
        raise OptionError(
            "rings",
            f"the first ring is the centre, which cannot hold {counts[0]:g} LEDs. Begin the list "
            "with 1, or with 0 if no LED is there.",
        )
    return " ".join(f"{count:g}" for count in counts)


def _rings(counts: str) -> np.ndarray:
    """Each LED's (x, y) in pitches."""
    rings = enumerate(map(int, counts.split()))
    places = np.array([k * np.exp(2j * np.pi * j / n) for k, n in rings for j in range(n)])
    return np.column_stack([places.real, places.imag])


def led_grid(rows: int, columns: int, order: Order) -> np.ndarray:
    """Each LED's (x, y) from the array's centre, in pitches, in the order of lighting."""
    places = np.indices((rows, columns))[::-1].reshape(2, -1).T
    if order == "spiral":
        # Square by square about the middle LED, each by angle and ending at its corner (+x, −y).
        x, y = (places - [(columns - 1) // 2, (rows - 1) // 2]).T
        places = places[np.lexsort([np.arctan2(-x - y, y - x), np.maximum(abs(x), abs(y))])]
    return places - [(columns - 1) / 2, (rows - 1) / 2]
