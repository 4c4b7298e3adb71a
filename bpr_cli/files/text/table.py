"""Every reasonable reading of a text table.

Some things cannot be told from the file alone: a first line `0` is pandas' header or a bit, and a
blank line is padding or a dead reading. Each such doubt multiplies the readings, and the caller
keeps the one whose shape fits.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.encoding import read_text
from bpr_cli.files.text.cells import is_whole, rises
from bpr_cli.files.text.grid import Grid, build_grid, counts_up
from bpr_cli.files.text.rows import SPACES, content_lines, find_delimiter
from bpr_cli.files.variables import Reading

_SURE_COUNT = 8  # this many consecutive integers are no accident
_SURE_RISE = 10  # nor are this many values in rising order
_ONLY_A_FRACTION = re.compile(r",0\d|[-−]0,")  # nobody writes the integers 05 and -0


def read_table(path: Path) -> list[Reading]:
    """The readings of a text file, each with two dimensions. Notices do not name the file."""
    lines, declared = content_lines(read_text(path))
    delimiter = declared or find_delimiter(lines)
    grid = build_grid(path, lines, delimiter)
    readings = _readings(grid)
    if declared or delimiter != "," or not _may_be_one_column(grid):
        return readings
    try:
        one_column = _readings(build_grid(path, lines, SPACES))
    except InputError:
        return readings
    if any(_ONLY_A_FRACTION.search(row.text) for row in grid.rows):
        return one_column
    doubt = (
        f"The comma in {grid.rows[0].quote()} may part two columns or be a decimal mark: "
        "add a first line 'sep=,' for columns, or 'sep=;' for decimals."
    )
    return [replace(r, doubts=(doubt, *r.doubts)) for r in readings + one_column]


def _may_be_one_column(grid: Grid) -> bool:
    if grid.has_header or grid.values.shape[1] != 2 or _index_choices(grid, 0) == [True]:
        return False
    return all(re.fullmatch(r"\s*[-+−]?\d+,\d+([eE][-+]?\d+)?\s*", r.text) for r in grid.rows)


def _readings(grid: Grid) -> list[Reading]:
    readings = []
    headers = _header_choices(grid)
    for has_header in headers:
        top = int(has_header)
        indexes = _index_choices(grid, top)
        for has_index in indexes:
            notices, doubts = list(grid.notices), []
            first, column = grid.rows[0].quote(), f"column {grid.columns.start + 1}"
            if has_header:
                notices.append(f"{first} skipped as a header that numbers the columns")
            if has_index:
                notices.append(f"{column} skipped as an index that numbers the rows")
            if len(headers) > 1:
                doubts.append(
                    f"Its {first} may be data or a header that numbers the columns: delete it if "
                    "it is a header, or else put a line of column names above it."
                )
            if len(indexes) > 1:
                doubts.append(
                    f"Its {column} may be data or an index or time of the rows: delete it if it "
                    "is not data, or else save the array as .npy or .mat."
                )
            values = grid.values[top:, int(has_index) :]
            readings += _with_blanks(grid, top, Reading(values, tuple(notices), tuple(doubts)))
    return readings


def _header_choices(grid: Grid) -> list[bool]:
    """Whether the first row is a header such as `0,1,2`: yes, no, or both."""
    first, rest = grid.values[0], grid.values[1:]
    if grid.has_header or len(rest) == 0:
        return [False]
    if not counts_up(first):
        return _axis_choices(first)
    if not all(map(is_whole, grid.rows[0].cells[grid.columns])):
        return [False]
    if len(first) > 1:
        return [True] if _stands_out(first, rest) else [False, True]
    # pandas heads a lone column with 0, and spells all its values alike.
    spellings = {is_whole(row.text) for row in grid.rows[1:] if row.has_numbers}
    return [False, True] if first[0] == 0 and len(spellings) == 1 else [False]


def _index_choices(grid: Grid, top: int) -> list[bool]:
    """Whether the first column is an index such as 0, 1, 2: yes, no, or both."""
    first, rest = grid.values[top:, 0], grid.values[top:, 1:]
    if rest.size == 0 or len(first) < 3:
        return [False]
    if not counts_up(first):
        return _axis_choices(first)
    # Spelled 1.0, 2.0, it may as well be a ramp that belongs to the matrix.
    is_bare = is_whole(grid.rows[-1].cells[grid.columns][0])
    return [True] if is_bare and _stands_out(first, rest) else [False, True]


def _axis_choices(values: np.ndarray) -> list[bool]:
    """Values that only rise may be times or wavelengths, or a ramp that belongs to the array."""
    return [False, True] if len(values) >= _SURE_RISE and rises(values) else [False]


def _stands_out(count: np.ndarray, rest: np.ndarray) -> bool:
    """Whether a run of consecutive integers is unlike the values beside it."""
    if len(count) >= _SURE_COUNT:
        return True
    known = rest[~np.isnan(rest)]
    return bool((known != np.round(known)).any() or (count[-1].real > 1 >= abs(known)).all())


def _with_blanks(grid: Grid, top: int, reading: Reading) -> list[Reading]:
    """The reading without its blank rows, then with them as NaN, with and without either end's."""
    rows, values = grid.rows[top:], reading.values
    blanks = [row.number for row in grid.blanks if not top or row.number > grid.rows[0].number]
    if not blanks:
        return _with_empty_ends(grid, reading)
    doubt = (
        f"Blank rows, such as line {blanks[0]}, may be padding or missing values: delete them, "
        "or write NaN in them."
    )
    doubts = (*reading.doubts, doubt)
    numbers = np.array(sorted([row.number for row in rows] + blanks))
    is_filled = ~np.isin(numbers, blanks)
    padded = np.full((len(numbers), values.shape[1]), np.nan, values.dtype)
    padded[is_filled] = values
    start, stop = np.flatnonzero(is_filled)[[0, -1]] + (0, 1)

    skipped = ("blank rows within the table skipped",) if stop - start > len(values) else ()
    readings = [Reading(values, reading.notices + skipped, doubts)]
    for span in sorted({(a, b) for a in (0, start) for b in (stop, len(numbers))}):
        kept = numbers[slice(*span)][~is_filled[slice(*span)]]
        if len(kept):
            notice = f"blank rows read as missing values, the first on line {kept[0]}"
            readings.append(Reading(padded[slice(*span)], (*reading.notices, notice), doubts))
    return readings


def _with_empty_ends(grid: Grid, reading: Reading) -> list[Reading]:
    """In a lone row, empty cells at the ends are in the same doubt as blank rows."""
    row = grid.rows[0]
    before, after = row.filled.start, len(row.values) - row.filled.stop
    if len(grid.rows) > 1 or grid.has_header or not (before or after):
        return [reading]
    doubts = (
        f"The empty cells at the ends of line {row.number} may be padding or missing values: "
        "delete them, or write NaN in them.",
    )
    readings = [replace(reading, doubts=doubts)]
    for ends in sorted({(a, b) for a in (0, before) for b in (0, after)} - {(0, 0)}):
        values = np.pad(reading.values, ((0, 0), ends), constant_values=np.nan)
        notice = f"empty cells at the ends of line {row.number} read as missing values"
        readings.append(Reading(values, (*reading.notices, notice), doubts))
    return readings
