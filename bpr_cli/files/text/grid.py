"""Separate the rows of numbers from the text above them, and check that they form a rectangle."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.text.cells import (
    SPREADSHEET_ERROR,
    complex_pairs,
    is_grouped,
    is_whole,
    names_the_rows,
)
from bpr_cli.files.text.rows import Line, Row, parse_row, shorten
from bpr_cli.files.variables import check_size

_COMMON_FACTOR = re.compile(r"\s*1\.0+e[-+]\d+\s*\*\s*")


@dataclass(frozen=True)
class Grid:
    """The numbers of a text file. Numbered headers and indexes are still among them."""

    rows: list[Row]  # those that are not blank
    columns: slice  # where `values` lies in each row
    values: np.ndarray
    blanks: list[Row]  # blank rows that may be readings
    has_header: bool
    names: list[str]  # of every column in the rows
    notices: tuple[str, ...]


def build_grid(path: Path, lines: list[Line], delimiter: str, by_name: bool = False) -> Grid:
    """The grid of a file's lines. If columns are chosen by name, others may hold anything."""
    rows = [parse_row(number, text, delimiter) for number, text in lines]
    if factor := next((row for row in rows if _COMMON_FACTOR.fullmatch(row.text)), None):
        raise InputError(
            f"{path}, {factor.quote()} is the common factor of MATLAB's display, which also "
            "rounds the numbers. Save the array with writematrix or save."
        )
    width = _usual_width(path, rows)
    first = _first_of_data(rows, width)
    above = [row for row in rows[:first] if row.filled]
    body = [row for row in rows[first:] if row.filled]
    if not body:
        raise _not_a_number(path, above[-1], max(above[-1].words, default=0))
    for row in body:
        if len(row.values) != width:
            raise _ragged(path, row, width, is_last=row is body[-1])

    headers = [row for row in above if _is_header(row, body, width)]
    header, names = headers[-1] if headers else None, _names(headers, width)
    framed = [*body, header] if header else body
    # Spreadsheets pad a table with empty columns, and some programs end each row with a delimiter.
    start = min(row.filled.start for row in framed)
    stop = max(row.filled.stop for row in framed)
    notices = []
    if above:
        more = f" and {len(above) - 1} more" if len(above) > 1 else ""
        notices.append(f"{above[0].quote()}{more} skipped as a title or header")
    if len(body) > 1 and (start > 0 or stop < width):
        notices.append("empty columns beside the table skipped")
    while stop - start > 1 and _holds_labels(start, header, names[start], body):
        notices.append(f"column {start + 1} skipped as row labels")
        start += 1
    # Without a header, a last column of words may be units, which change the values.
    while stop - start > 1 and header and _holds_notes(stop - 1, body):
        notices.append(f"column {stop} skipped as text")
        stop -= 1
    kept = list(range(start, stop))
    for column in kept[1:]:
        if names[column] and names_the_rows(names[column], _column(column, body)):
            notices.append(
                f"column {column + 1} ('{shorten(names[column])}') skipped as row labels"
            )
            kept.remove(column)

    for row in body:
        if wrong := [column for column in row.words if column in kept and not by_name]:
            raise _not_a_number(path, row, wrong[0])
    columns = slice(start, stop)
    notices += _check_decimal_marks(path, body, columns)
    check_size(str(path), (len(body), width))
    after = above[-1].number if above else 0
    blanks = [r for r in rows if not r.filled and r.number > after and len(r.values) == width]
    taken = np.array(kept, int)
    values = np.array([row.values[taken] for row in body])
    pairs = complex_pairs([names[column] for column in kept])
    if pairs and not np.iscomplexobj(values):
        joined = values.astype(complex)
        joined.imag[:, list(pairs)] = values[:, list(pairs.values())]
        values = np.delete(joined, list(pairs.values()), axis=1)
        notices.append("columns named as real and imaginary parts read as complex numbers")
    return Grid(body, columns, values, blanks, header is not None, names, tuple(notices))


def counts_up(values: np.ndarray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    if len(values) == 0 or values[0] not in (0, 1):
        return False
    return bool((np.diff(values) == 1).all())


def _usual_width(path: Path, rows: list[Row]) -> int:
    numeric = [row for row in rows if row.has_numbers]
    if not numeric:
        seen = next((f", only text such as {row.quote()}" for row in rows[::-1] if row.words), "")
        raise InputError(
            f"{path} holds no numbers{seen}. Write plain numbers without units or thousands "
            "separators, parted by commas, semicolons, tabs or spaces."
        )
    clean = [row for row in numeric if row.words.keys() <= {row.filled.start}] or numeric
    widths = Counter(len(row.values) for row in clean)
    return max(widths, key=lambda width: (widths[width], width))


def _first_of_data(rows: list[Row], width: int) -> int:
    """Where the data starts. A row with a mistyped number is data, so that it gets reported."""
    filled = [i for i, row in enumerate(rows) if row.filled]
    for place, i in enumerate(filled):
        row = rows[i]
        if len(row.values) == width and any(_is_bad_number(w, width) for w in row.words.values()):
            return i
        if row.words and (len(row.values) != width or not row.has_numbers):
            continue
        below = [rows[j] for j in filled[place + 1 : place + 9]]
        if not (_is_setting(row, below) or _numbers_the_columns(row, below, width)):
            return i
    return len(rows)


def _is_bad_number(word: str, width: int) -> bool:
    # In a lone column, no neighbouring cell tells a mistyped number from a header.
    is_mistyped = width == 1 and re.match(r"[-+−]?\.?\d", word)
    return bool(is_mistyped or is_grouped(word) or re.fullmatch(SPREADSHEET_ERROR, word))


def _is_setting(row: Row, below: list[Row]) -> bool:
    """Whether a row is like `Gain,10,,,`: a note that a spreadsheet padded to the table's width."""
    if not below or row.filled.start not in row.words:
        return False
    return row.filled.stop < below[-1].filled.stop and not below[-1].words


def _numbers_the_columns(row: Row, below: list[Row], width: int) -> bool:
    """Whether a row is like pandas' `,0,1,2`: numbers, with no number above the index column."""
    if not below or width < 2 or any(len(other.values) != width for other in below):
        return False
    if len(row.values) == width - 1:
        names = row.values
    elif len(row.values) == width and (0 in row.words or row.filled.start == 1):
        names = row.values[1:]
    else:
        return False
    if all(0 in other.words for other in below):
        return 0 not in row.words and counts_up(names)
    index = np.array([other.values[0] for other in below])
    if not all(is_whole(other.cells[0]) for other in below):
        return len(names) > 2 and counts_up(names) and names[0] == 0
    # Bits cannot count to 2, nor take three values.
    if counts_up(names):
        return len(names) > 2 or len(set(index)) == len(index) > 2
    return len(row.values) == width and len(index) > 2 and counts_up(index)


def _is_header(row: Row, body: list[Row], width: int) -> bool:
    """Whether a row above the data names its columns, as a title does not."""
    if len(row.values) == width - 1 and not row.words:
        return True
    return len(row.values) == width and row.filled.stop >= max(r.filled.stop for r in body)


def _holds_labels(column: int, header: Row | None, name: str, body: list[Row]) -> bool:
    if all(column in row.words and not is_grouped(row.words[column]) for row in body):
        return True
    if header is None:
        return False
    if not header.words:
        return column == 0
    return names_the_rows(name, _column(column, body))


def _column(column: int, body: list[Row]) -> Iterator[complex]:
    """Lazy, since most columns are settled by their name."""
    return (row.values[column] for row in body)


def _names(headers: list[Row], width: int) -> list[str]:
    """Each column's name, with any unit below it. A short header leaves out that of the index."""
    rows = [[""] * (width - len(header.values)) + header.cells for header in headers]
    return [" ".join(row[column].strip() for row in rows).strip() for column in range(width)]


def _holds_notes(column: int, body: list[Row]) -> bool:
    words = [row.words[column] for row in body if column in row.words]
    if not words or any(_is_bad_number(word, width=1) for word in words):
        return False
    return all(np.isnan(row.values[column]) for row in body)


def _check_decimal_marks(path: Path, body: list[Row], columns: slice) -> list[str]:
    """Refuse commas that may be thousands separators; give a notice of decimal commas."""
    delimiter = body[0].delimiter

    def marked(mark: str) -> tuple[Row, str] | None:
        rows = (row for row in body if mark in row.text and (mark != delimiter or '"' in row.text))
        cells = ((row, cell.strip()) for row in rows for cell in row.cells[columns] if mark in cell)
        return next((found for found in cells if found[1] not in found[0].words.values()), None)

    if not (comma := marked(",")):
        return []
    place = f"{path}, line {comma[0].number}: '{comma[1]}'"
    fix = "Save the numbers with decimal points and without thousands separators."
    if point := marked("."):
        raise InputError(
            f"{place} has a comma, but '{point[1]}' on line {point[0].number} has a point. {fix}"
        )
    cells = (cell.strip() for row in body for cell in row.cells[columns] if "," in cell)
    # Semicolons are the delimiter of the places that write decimal commas.
    if delimiter != ";" and all(is_grouped(c) and c.lstrip("+-−")[0] != "0" for c in cells):
        raise InputError(f"{place} may have a decimal comma or a thousands separator. {fix}")
    return [f"commas read as decimal marks, as in '{comma[1]}'"]


def _not_a_number(path: Path, row: Row, column: int) -> InputError:
    word = row.cells[column]
    fix = (
        "Save the numbers without thousands separators."
        if is_grouped(word)
        else "Correct it, or remove it if it is not data."
    )
    return InputError(
        f"{path}, line {row.number}, column {column + 1}: '{shorten(word)}' is not a number. {fix}"
    )


def _ragged(path: Path, row: Row, width: int, is_last: bool) -> InputError:
    count = len(row.values)
    if row.words and not row.has_numbers:
        return _not_a_number(path, row, min(row.words))
    fix = (
        "The file seems to be cut off: save or copy it again."
        if is_last and count < width
        else "Give every row the same number of cells, with NaN for a missing value."
    )
    return InputError(
        f"{path}, {row.quote()} has {count} cell{'s' * (count != 1)} where other rows have "
        f"{width}. {fix}"
    )
