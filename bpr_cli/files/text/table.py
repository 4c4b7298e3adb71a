"""Every reasonable reading of a text table.

Some things cannot be told from the file alone: a first line `0` is pandas' header or a bit, and a
blank line is padding or a dead reading. Each such doubt multiplies the readings, and the caller
keeps the one whose shape fits.
"""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import read_text
from bpr_cli.files.text.cells import SPACES, Row, is_whole, split_rows
from bpr_cli.files.text.grid import Grid, counts_up, rises
from bpr_cli.files.variables import Reading

_SURE_COUNT = 8  # this many consecutive integers are no accident
_SURE_RISE = 10  # values that rise for this long may be times or wavelengths
_ONE_NUMBER = re.compile(r"\s*[-+−]?\d+,\d+([eE][-+]?\d+)?\s*")
_ONLY_A_FRACTION = re.compile(r",0\d|[-−]0,")  # nobody writes the integers 05 and -0
_COMMA_DOUBT = (
    "The comma in {} may part two columns or be a decimal mark: add a first line 'sep=,' for "
    "columns, or 'sep=;' for decimals."
)
_HEADER_DOUBT = (
    "Its {} may be data or a header that numbers the columns: delete it if it is a header, or "
    "else put a line of column names above it."
)
_INDEX_DOUBT = (
    "Its {} may be data or an index or time of the rows: delete it if it is not data, or else "
    "save the array as .npy or .mat."
)
_BLANK_DOUBT = "{} may be padding or missing values: delete them, or write NaN in them."


def read_table(path: Path) -> list[Reading]:
    """The readings of a text file, each with two dimensions."""
    lines, is_declared = split_rows(read_text(path))
    grid = Grid(path, lines)
    if is_declared or lines[0].delimiter != "," or not _may_be_one_column(grid):
        return list(_readings(grid))
    try:
        column = Grid(path, [Row(line.number, line.text, SPACES) for line in lines])
    except InputError:
        return list(_readings(grid))
    if any(_ONLY_A_FRACTION.search(row.text) for row in grid.rows):
        return list(_readings(column))
    doubt = _COMMA_DOUBT.format(grid.rows[0])
    return [*_readings(grid, doubt), *_readings(column, doubt)]


def _may_be_one_column(grid: Grid) -> bool:
    if grid.header or grid.values.shape[1] != 2 or _index_choices(grid, 0) == [1]:
        return False
    return all(_ONE_NUMBER.fullmatch(row.text) for row in grid.rows)


def _readings(grid: Grid, *earlier: str) -> Iterator[Reading]:
    first, column = grid.rows[0], f"column {grid.columns.start + 1}"
    for top in (tops := _header_choices(grid)):
        for left in (lefts := _index_choices(grid, top)):
            notices, doubts = list(grid.notices), list(earlier)
            if top:
                notices.append(f"{first} skipped as a header that numbers the columns")
            if left:
                notices.append(f"{column} skipped as an index that numbers the rows")
            if len(tops) > 1:
                doubts.append(_HEADER_DOUBT.format(first))
            if len(lefts) > 1:
                doubts.append(_INDEX_DOUBT.format(column))
            for values, notice, doubt in _blank_choices(grid, top, grid.values[top:, left:]):
                said = tuple(f"{grid.path}: {each}." for each in [*notices, notice] if each)
                yield Reading(values, said, tuple(filter(None, [*doubts, doubt])))


def _header_choices(grid: Grid) -> list[int]:
    """The rows to skip: 1 if the first is a header such as `0,1,2`, 0 if not, or both."""
    first, rest = grid.values[0], grid.values[1:]
    if grid.header or len(rest) == 0:
        return [0]
    if counts_up(first) and not all(map(is_whole, grid.rows[0].cells[grid.columns])):
        return [0]
    if len(first) > 1:
        return _edge_choices(first, rest)
    # pandas heads a lone column with 0, and spells all its values alike.
    spellings = (is_whole(row.text) for row in grid.rows[1:] if row.has_numbers)
    return [0, 1] if first[0] == 0 and len(set(spellings)) == 1 else [0]


def _index_choices(grid: Grid, top: int) -> list[int]:
    """The same for the columns, of which the first may be an index such as 0, 1, 2."""
    first, rest = grid.values[top:, 0], grid.values[top:, 1:]
    if rest.size == 0 or len(first) < 3:
        return [0]
    # Spelled 1.0, 2.0, it may as well be a ramp that belongs to the matrix.
    if counts_up(first) and not is_whole(grid.rows[-1].cells[grid.columns][0]):
        return [0, 1]
    return _edge_choices(first, rest)


def _edge_choices(edge: np.ndarray, rest: np.ndarray) -> list[int]:
    """A count is surely no data if it is long, or unlike the values beside it."""
    if not counts_up(edge):
        return [0, 1] if len(edge) >= _SURE_RISE and rises(edge) else [0]
    if len(edge) >= _SURE_COUNT:
        return [1]
    known = rest[~np.isnan(rest)]
    is_unlike = (known != np.round(known)).any() or (edge[-1].real > 1 >= abs(known)).all()
    return [1] if is_unlike else [0, 1]


def _blank_choices(
    grid: Grid, top: int, values: np.ndarray
) -> Iterator[tuple[np.ndarray, str, str]]:
    """Values, a notice and a doubt: without blanks, then with them as NaN, up to either end."""
    first = grid.rows[0]
    blanks = [number for number in grid.blanks if not top or number > first.number]
    before, after = first.filled.start, first.width - first.filled.stop
    if blanks:
        doubt = _BLANK_DOUBT.format(f"Blank rows, such as line {blanks[0]},")
        numbers = np.array(sorted([row.number for row in grid.rows[top:]] + blanks))
        is_blank = np.isin(numbers, blanks)
        padded = np.full((len(numbers), values.shape[1]), np.nan, values.dtype)
        padded[~is_blank] = values
        start, stop = np.flatnonzero(~is_blank)[[0, -1]] + (0, 1)
        yield values, "blank rows within the table skipped" * any(is_blank[start:stop]), doubt
        for a, b in product(sorted({0, start}), sorted({stop, len(numbers)})):
            if len(missing := numbers[a:b][is_blank[a:b]]):
                notice = f"blank rows read as missing values, the first on line {missing[0]}"
                yield padded[a:b], notice, doubt
    elif len(grid.rows) == 1 and not grid.header and (before or after):
        cells = f"empty cells at the ends of line {first.number}"
        for ends in product(sorted({0, before}), sorted({0, after})):
            padded = np.pad(values, ((0, 0), ends), constant_values=np.nan)
            notice = f"{cells} read as missing values" * any(ends)
            yield padded, notice, _BLANK_DOUBT.format(f"The {cells}")
    else:
        yield values, "", ""
