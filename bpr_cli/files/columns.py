"""Tables with a row for each frame, read by the names and the units of its columns."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import read_text
from bpr_cli.files.arrays import ArrayFile, read_array, split_spec
from bpr_cli.files.text.cells import split_rows
from bpr_cli.files.text.grid import Grid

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
_Y_FIRST = re.compile(r"^[^x]*y(?![a-z]).*x(?![a-z])", re.IGNORECASE)
_EXPOSURE = re.compile(r"(?<![a-z])(t?exp(os|time|(?![a-z]))|shutter|integration)", re.IGNORECASE)
_DURATION = re.compile(r"(?<![a-z])(times?|duration|t|[mμu]?s|seconds)(?![a-z])", re.IGNORECASE)
_FRAME = re.compile(r"(frame|image)[\W_]*(number|no|index|id)?\W*", re.IGNORECASE)
_NUMBERING = re.compile(r"(?i)^([\W_]*(leds?|frames?|image|index|idx?|row|num(ber)?|no|nr))+\W*$")

# For each kind of table: the units that it may be in, and its header as it should be.
QUANTITIES = {"positions": (_METRES, "x_mm,y_mm"), "illumination": (_RADIANS, "sin_x,sin_y")}

Column = tuple[str, np.ndarray]


def read_exposures(spec: str) -> tuple[np.ndarray, list[str]]:
    """An exposure time for each frame, and notices. Only their ratios matter, so not their unit."""
    columns, words = _named_columns(
        spec, "exposure", lambda name: _EXPOSURE.search(name) or _NUMBERING.match(name)
    )
    found = [column for column in columns if _EXPOSURE.search(column[0])]
    found = found or [column for column in columns if _DURATION.search(column[0])]
    if len(units := {word for word in words if re.fullmatch("[mμµun]?s", word)}) > 1:
        raise InputError(f"{spec} mixes {' and '.join(sorted(units))}. Give all times in one unit.")
    if len(found) == 1 and len(found[0][1]) > 1:
        return _complete(spec, *found[0]), [f"{spec}: the exposures are read from '{found[0][0]}'."]
    named = [name for name, values in columns if name and np.isfinite(values).any()]
    if named and all(map(_NUMBERING.match, named)):
        raise InputError(
            f"{spec} has no exposure times: its column '{named[0]}' only numbers the rows. Add a "
            "column headed 'exposure'."
        )
    values, notices = read_array(spec, "exposure")
    if values.size not in (1, *values.shape) or len(found) > 1 < len(values):
        raise InputError(f"{spec} has several columns. Head the one to use 'exposure'.")
    return values.ravel(), notices


def read_pairs(spec: str, key: str) -> tuple[np.ndarray, list[str]]:
    """`positions` in metres or `illumination` as sines, in the columns x and y, and notices.

    An array that names nothing comes as it is stored, and the caller judges its shape.
    """
    known, header = QUANTITIES[key]
    columns, remarks = _named_columns(spec, key, _axis)
    stated = {found[1] for remark in remarks for found in _STATED.finditer(_folded(remark))}
    stated = {unit for unit in stated if key == "positions" and _size(unit, _METRES)}
    if any(_axis(name) in ("x", "y") for name, _ in columns):
        pair = [_column(spec, columns, axis, key) for axis in "xy"]
        notices = [f"{spec}: x is read from '{pair[0][0]}', and y from '{pair[1][0]}'."]
    else:
        values, notices = read_array(spec, key)
        stated = {unit for name, _ in columns for unit in _units(name)} or stated
        if any(map(_Y_FIRST.search, remarks)) or (stated and values.shape[1] != 2):
            raise InputError(f"{spec}: which is x is in doubt. Head the columns like {header}.")
        if not stated:
            return values, notices
        pair = [("", column) for column in values.T]
    if any(_axis(name) == "z" and z.max() > z.min() for name, z in columns) and key == "positions":
        raise InputError(
            f"{spec} has a z that varies, but the LEDs of a board share one height. For a dome, "
            "give each LED's sin_x and sin_y as the illumination."
        )
    converted = []
    for name, column in pair:
        # A unit that is stated once holds for both columns.
        if units := _units(name) or stated or _units(pair[0][0]) or _units(pair[1][0]):
            sizes = {_size(unit, known) for unit in units}
            if len(sizes) > 1 or not (size := sizes.pop()):
                raise InputError(
                    f"{spec}: the unit is given as {' and '.join(sorted(units))}, which cannot be "
                    f"used here. Convert them, and head the columns like {header}."
                )
            column = column * size if key == "positions" else np.sin(column * size)
            notices.append(f"{spec}: its values are taken to be in {min(units)}.")
        converted.append(column)
    return np.column_stack(converted), list(dict.fromkeys(notices))


def _named_columns(
    spec: str, key: str, is_name: Callable[[str], object]
) -> tuple[list[Column], list[str]]:
    """A table's columns or a file's vectors by name, and its other words, which may be units.

    The names may stand in a comment, where NumPy puts them, or at the start of each row.
    """
    path, variable = split_spec(spec)
    file = ArrayFile(path)
    if variable is not None or not file.is_table:
        names = [] if variable or file.find(key) else list(filter(is_name, file.distinct()))
        vectors = [(name, file.read(name)[0].values.ravel()) for name in names]
        is_table = len(vectors) > 1 and len({len(vector) for _, vector in vectors}) == 1
        return vectors if is_table else [], []
    text = read_text(path)
    grid = Grid(path, split_rows(text)[0], by_name=True)
    above = text.split("\n")[: grid.rows[0].number - 1]
    labels = [row.words.get(row.filled.start, "") for row in grid.rows]
    headers = [grid.names]
    for line in reversed(above):
        line = re.sub(r"^[\s#%/]*(columns:)?|\s+(?=[(\[])", "", line, flags=re.IGNORECASE)
        headers += [re.split(r"\s*[,;\t|]\s*", line.strip()), line.split()]
    headers = [names for names in headers if len(names) == len(grid.names)]
    names = next((names for names in headers if any(map(is_name, names))), grid.names)
    if not any(map(is_name, names)) and any(map(is_name, labels)) and len(labels) <= 4:
        return list(zip(labels, grid.values, strict=True)), above
    table = grid.table
    for name, numbers in zip(names, grid.table.T, strict=True):
        if _FRAME.fullmatch(name) and np.isfinite(numbers).all():
            table = table[np.argsort(numbers, kind="stable")]
    words = [word for row in grid.rows for word in row.words.values()]
    return list(zip(names, table.T, strict=True)), [*above, *words]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def _words(name: str) -> list[str]:
    """The words of a name, also of one such as `sinThetaX` or `xmm`."""
    name = re.sub(rf"\b[\d.]+ ?({_UNIT})\b", "", name)  # a length in a title above it
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|°", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))):
        joined = _JOINED.fullmatch(word)
        words += filter(None, joined.group("axis", "unit")) if joined else [word]
    return words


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


def _column(spec: str, columns: list[Column], axis: str, key: str) -> Column:
    """The one column of an axis. A table may list both the LEDs' places and their angles."""
    units, header = QUANTITIES[key]
    found = [column for column in columns if _axis(column[0]) == axis]
    found = [c for c in found if ("sin" in c[0].lower()) == (key == "illumination")] or found
    found = [c for c in found if all(_size(unit, units) for unit in _units(c[0]))] or found
    if len(found) != 1 or ("sin" in found[0][0].lower() and key == "positions"):
        raise InputError(
            f"{spec} needs one column for {axis}, but its columns are headed "
            f"{', '.join(repr(name) for name, _ in columns)}. Head them like {header}."
        )
    return found[0][0], _complete(spec, *found[0])


def _complete(spec: str, name: str, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(
            f"{spec}: row {np.argmin(np.isfinite(values)) + 1} of the column '{name}' is empty or "
            "not a finite number. Give every frame a plain number, with any unit in the header."
        )
    return values
