"""A table with an x and a y for each frame, read by the names and the units of its columns."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.arrays import ArrayFile, read_array, split_spec
from bpr_cli.files.text.table import read_named_columns

_METRES = {
    "m|met(er|re)s?": 1.0,
    "cm|centimet(er|re)s?": 1e-2,
    "mm|millimet(er|re)s?": 1e-3,
    "[uμ]m|microns?|micromet(er|re)s?": 1e-6,
    "nm": 1e-9,
    "in|inch(es)?": 0.0254,
}
_RADIANS = {"rad(ians?)?": 1.0, "mrad": 1e-3, "deg(rees?)?|°": np.pi / 180}
_UNIT = "|".join([*_METRES, *_RADIANS])
_PLAIN = "sine?|theta|θ|angles?|na|k|leds?|pos(itions?)?|coord(inate)?s?|offset|axis|dir"
_JOINED = re.compile(rf"({_PLAIN})*(?P<axis>[xyz])({_PLAIN})*(?P<unit>{_UNIT})?")
# In a remark, "in mm" and "(mm)" speak of the table, and "4 mm" does not.
_STATED = re.compile(rf"(?:\bin |\bunits?\W+|[(\[]|^)(?!in\b)({_UNIT})(?!\w)")


@dataclass(frozen=True)
class Quantity:
    """What the two columns hold."""

    header: str  # as it should be
    units: dict[str, float]
    convert: Callable[[np.ndarray], np.ndarray]  # from metres or radians


QUANTITIES = {
    "positions": Quantity("x_mm,y_mm", _METRES, np.asarray),
    "illumination": Quantity("sin_x,sin_y", _RADIANS, np.sin),
}


def read_pairs(spec: str, key: str) -> tuple[np.ndarray, list[str]]:
    """`positions` in metres or `illumination` as sines, in the columns x and y, and notices.

    An array that names nothing comes as it is stored, and the caller judges its shape.
    """
    path, variable = split_spec(spec)
    file, quantity = ArrayFile(path), QUANTITIES[key]
    columns: list[tuple[str, np.ndarray]] = []
    remarks: list[str] = []
    if variable is None and not file.variables:
        columns, remarks = read_named_columns(path, lambda name: _axis(name) is not None)
    elif variable is None and not file.find(key):
        named = [name for name in file.variables if _axis(name)]
        if {"x", "y"} <= set(map(_axis, named)):
            columns = [(name, file.read(name)[0].values.ravel()) for name in named]
    stated = {found[1] for remark in remarks for found in _STATED.finditer(_folded(remark))}
    stated = {unit for unit in stated if key == "positions" and _size(unit, _METRES)}

    if any(_axis(name) in ("x", "y") for name, _ in columns):
        pair = [_column(spec, columns, axis, quantity) for axis in "xy"]
        notices = [f"{spec}: x is read from '{pair[0][0]}', and y from '{pair[1][0]}'."]
    else:
        values, notices = read_array(spec, key)
        if not (stated or any(_units(name) for name, _ in columns)):
            return values, notices
        pair = columns[-2:] if columns else [("", column) for column in values.T]
        if values.shape[1] != 2:
            raise InputError(f"{spec} does not name its x and y. Head them {quantity.header}.")
    if any(_axis(name) == "z" and np.ptp(z) > 0 for name, z in columns) and key == "positions":
        raise InputError(
            f"{spec} has a z that varies, but the LEDs of a board share one height. For a dome, "
            "give each LED's sin_x and sin_y as the illumination."
        )
    if len(pair[0][1]) != len(pair[1][1]):
        raise InputError(f"{spec} has {len(pair[0][1])} x, but {len(pair[1][1])} y. Give pairs.")
    converted = []
    for name, column in pair:
        # A unit that is stated once holds for both columns.
        units = _units(name) or stated or _units(pair[0][0]) or _units(pair[1][0])
        if units:
            column = quantity.convert(column * _factor(spec, name, units, quantity))
            notices.append(f"{spec}: its values are taken to be in {min(units)}.")
        converted.append(column)
    return np.column_stack(converted), list(dict.fromkeys(notices))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def _words(name: str) -> list[str]:
    """The words of a name, also of one such as `sinThetaX` or `xmm`."""
    name = re.sub(rf"\b[\d.]+ ?({_UNIT})\b", "", name)  # a length in a title above it
    words = re.findall(r"[^\W\d_]+|°", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    joined = [(word, _JOINED.fullmatch(word)) for word in words]
    split = [[word] if not found else [found["axis"], found["unit"]] for word, found in joined]
    return [word for parts in split for word in parts if word]


def _axis(name: str) -> str | None:
    axes = {"x", "y", "z"}.intersection(_words(name))
    return axes.pop() if len(axes) == 1 else None


def _units(name: str) -> set[str]:
    """The known units in a name, and whatever stands in a unit's place after its axis."""
    words = _words(name)
    words = [word for word in words[:-1] if word != "in"] + words[-1:]
    after = words[words.index(axis) + 1 :] if (axis := _axis(name)) in words else []
    unknown = {word for word in after if not re.fullmatch(f"({_PLAIN})+", word)}
    return unknown | {word for word in words if re.fullmatch(_UNIT, word)}


def _size(unit: str, units: dict[str, float]) -> float | None:
    return next((size for known, size in units.items() if re.fullmatch(known, unit)), None)


def _factor(spec: str, name: str, units: Iterable[str], quantity: Quantity) -> float:
    sizes = {_size(unit, quantity.units) for unit in units}
    if len(sizes) > 1 or not (size := sizes.pop()):
        raise InputError(
            f"{spec}: the unit of the column '{name}' is given as {' and '.join(sorted(units))}, "
            f"which cannot be used here. Convert it, and head the columns like {quantity.header}."
        )
    return size


def _column(
    spec: str, columns: list[tuple[str, np.ndarray]], axis: str, quantity: Quantity
) -> tuple[str, np.ndarray]:
    """The one column of an axis. A table may list both the LEDs' places and their angles."""
    found = [column for column in columns if _axis(column[0]) == axis]
    is_sine = quantity.units is _RADIANS
    found = [c for c in found if ("sin" in c[0].lower()) == is_sine] or found
    found = [c for c in found if all(_size(u, quantity.units) for u in _units(c[0]))] or found
    if len(found) != 1 or ("sin" in found[0][0].lower() and not is_sine):
        raise InputError(
            f"{spec} needs one column for {axis}, but its columns are headed "
            f"{', '.join(repr(name) for name, _ in columns)}. Head them like {quantity.header}."
        )
    name, values = found[0]
    if not np.isfinite(values).all():
        raise InputError(
            f"{spec}: row {np.argmin(np.isfinite(values)) + 1} of the column '{name}' is empty or "
            "not finite. Give every frame a number."
        )
    return name, values
