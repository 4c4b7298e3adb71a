"""Separate the numbers of a table from its titles, headers, labels and notes."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.files.stored import check_size
from bpr_cli.files.text.cells import SPREADSHEET_ERROR, Row, is_grouped, is_whole, shorten

_COMMON_FACTOR = re.compile(r"\s*1\.0+e[-+]\d+\s*\*\s*")
_LABEL = re.compile(
    r"(?i)|index|idx|id|row|unnamed: \d+(\.\d+)?|time(stamp)?([\s_(\[/]+[a-zµ]+[)\]]?)?"
)
# These may name data too, so they count only over a column that rises.
_COUNTER = re.compile(
    r"(?i)(index|idx|id|row|no|nr|num|number|i|k|n|t|time|timestamp|elapsed|zeit|temps|sample"
    r"|frame|shot|step|pattern|measurement|reading)([\s_.(\[/#]\D*)?"
)
_PART = re.compile(r"(?i)(?<![a-z])(?:(real|re)|imaginary|imag|im)(?![a-z])")


class Grid:
    """The numbers of a text file. Numbered headers and indexes are still among them.

    `table` has every column, as `names` has, and `values` only those that hold data. If the
    columns are chosen `by_name`, the others may hold anything.
    """

    def __init__(self, path: Path, lines: list[Row], by_name: bool = False) -> None:
        self.path = path
        self.notices: list[str] = []
        self._find_rows(lines)
        check_size(str(path), (len(self.rows), len(self.names)))
        self.table = np.array([row.values for row in self.rows])
        kept = self._find_columns()
        for row in self.rows:
            if wrong := [column for column in row.words if column in kept and not by_name]:
                raise self._not_a_number(row, wrong[0])
        self._check_decimal_marks()
        self.values = self._joining_complex_parts(kept)

    def _find_rows(self, lines: list[Row]) -> None:
        if factor := next((row for row in lines if _COMMON_FACTOR.fullmatch(row.text)), None):
            raise InputError(
                f"{self.path}, {factor} is the common factor of MATLAB's display, which also "
                "rounds the numbers. Save the array with writematrix or save."
            )
        if not (numeric := [row for row in lines if row.has_numbers]):
            seen = next((f", only text such as {row}" for row in lines[::-1] if row.words), "")
            raise InputError(
                f"{self.path} holds no numbers{seen}. Write plain numbers without units or "
                "thousands separators, parted by commas, semicolons, tabs or spaces."
            )
        clean = [row for row in numeric if row.words.keys() <= {row.filled.start}] or numeric
        widths = Counter(row.width for row in clean)
        width = max(widths, key=lambda width: (widths[width], width))
        filled = [row for row in lines if row.filled]
        starts = (i for i, row in enumerate(filled) if _is_data(row, filled[i + 1 : i + 9], width))
        if (first := next(starts, None)) is None:
            raise self._not_a_number(filled[-1], max(filled[-1].words, default=0))
        above, self.rows = filled[:first], filled[first:]
        if ragged := next((row for row in self.rows if row.width != width), None):
            raise self._ragged(ragged, width)
        if above:
            more = f" and {len(above) - 1} more" if len(above) > 1 else ""
            self.notices.append(f"{above[0]}{more} skipped as a title or header")
        below = [row for row in lines if not above or row.number > above[-1].number]
        self.blanks = [row.number for row in below if not row.filled and row.width == width]

        # Unlike a title, a header reaches the last column. A short one leaves out the index's name.
        reach = max(row.filled.stop for row in self.rows)
        headers = [
            row
            for row in above
            if (row.filled.stop >= reach and row.width == width)
            or (row.width == width - 1 and not row.words)
        ]
        self.header = headers[-1] if headers else None
        cells = [[""] * (width - row.width) + row.cells for row in headers]  # names, then units
        self.names = [" ".join(row[i].strip() for row in cells).strip() for i in range(width)]

    def _find_columns(self) -> list[int]:
        framed = [*self.rows, self.header] if self.header else self.rows
        # Spreadsheets pad a table with empty columns, and some programs end rows with a delimiter.
        start = min(row.filled.start for row in framed)
        stop = max(row.filled.stop for row in framed)
        if len(self.rows) > 1 and stop - start < len(self.names):
            self.notices.append("empty columns beside the table skipped")
        while stop - start > 1 and self._holds_labels(start):
            self.notices.append(f"column {start + 1} skipped as row labels")
            start += 1
        # Without a header, a last column of words may be units, which change the values.
        while stop - start > 1 and self.header and self._holds_notes(stop - 1):
            self.notices.append(f"column {stop} skipped as text")
            stop -= 1
        self.columns, kept = slice(start, stop), list(range(start, stop))
        for column in kept[1:]:
            if (name := shorten(self.names[column])) and self._is_index_or_time(column):
                self.notices.append(f"column {column + 1} ('{name}') skipped as row labels")
                kept.remove(column)
        return kept

    def _holds_labels(self, column: int) -> bool:
        if all(column in row.words and not is_grouped(row.words[column]) for row in self.rows):
            return True
        if self.header is None:
            return False
        return self._is_index_or_time(column) if self.header.words else column == 0

    def _is_index_or_time(self, column: int) -> bool:
        name, values = self.names[column], self.table[:, column]
        is_counter = _COUNTER.fullmatch(name) and rises(values[np.isfinite(values)])
        return bool(is_counter or _LABEL.fullmatch(name))

    def _holds_notes(self, column: int) -> bool:
        words = [row.words[column] for row in self.rows if column in row.words]
        is_text = bool(words) and not any(_is_bad_number(word, width=1) for word in words)
        return is_text and bool(np.isnan(self.table[:, column]).all())

    def _check_decimal_marks(self) -> None:
        """Refuse commas that may be thousands separators; give a notice of decimal commas."""
        delimiter = self.rows[0].delimiter

        def marked(mark: str) -> Iterator[tuple[int, str]]:
            for row in self.rows:
                if mark in row.text and (mark != delimiter or '"' in row.text):
                    cells = (cell.strip() for cell in row.cells[self.columns] if mark in cell)
                    yield from ((row.number, c) for c in cells if c not in row.words.values())

        if not (comma := next(marked(","), None)):
            return
        place = f"{self.path}, line {comma[0]}: '{comma[1]}'"
        fix = "Save the numbers with decimal points and without thousands separators."
        if point := next(marked("."), None):
            raise InputError(
                f"{place} has a comma, but '{point[1]}' on line {point[0]} has a point. {fix}"
            )
        may_be_grouped = (is_grouped(c) and c.lstrip("+-−")[0] != "0" for _, c in marked(","))
        # Semicolons are the delimiter of the places that write decimal commas.
        if delimiter != ";" and all(may_be_grouped):
            raise InputError(f"{place} may have a decimal comma or a thousands separator. {fix}")
        self.notices.append(f"commas read as decimal marks, as in '{comma[1]}'")

    def _joining_complex_parts(self, kept: list[int]) -> np.ndarray:
        """These columns, where one like `a_real` or `Re(a)` takes in its imaginary part."""
        values = self.table.take(kept, axis=1)
        real, imaginary = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
        for place, column in enumerate(kept):
            if found := _PART.search(self.names[column]):
                (real if found[1] else imaginary)[_PART.sub("", found.string, 1)].append(place)
        pairs = {a: b for stem in real for a, b in zip(real[stem], imaginary[stem], strict=False)}
        if not pairs or np.iscomplexobj(values):
            return values
        self.notices.append("columns named as real and imaginary parts read as complex numbers")
        joined = values.astype(complex)
        joined.imag[:, list(pairs)] = values[:, list(pairs.values())]
        return np.delete(joined, list(pairs.values()), axis=1)

    def _not_a_number(self, row: Row, column: int) -> InputError:
        fix = "Correct it, or remove it if it is not data."
        if is_grouped(word := row.cells[column]):
            fix = "Save the numbers without thousands separators."
        place = f"{self.path}, line {row.number}, column {column + 1}"
        return InputError(f"{place}: '{shorten(word)}' is not a number. {fix}")

    def _ragged(self, row: Row, width: int) -> InputError:
        if row.words and not row.has_numbers:
            return self._not_a_number(row, min(row.words))
        fix = "Give every row the same number of cells, with NaN for a missing value."
        if row is self.rows[-1] and row.width < width:
            fix = "The file seems to be cut off: save or copy it again."
        cells = f"{row.width} cell{'s' * (row.width != 1)}"
        return InputError(f"{self.path}, {row} has {cells} where other rows have {width}. {fix}")


def counts_up(values: np.ndarray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 0 and any(all(values == np.arange(len(values)) + i) for i in (0, 1))


def rises(values: np.ndarray) -> bool:
    """Whether the values are real and each exceeds the one before."""
    return len(values) > 1 and all(np.isreal(values)) and all(values.real[1:] > values.real[:-1])


def _is_data(row: Row, below: list[Row], width: int) -> bool:
    """A row with a mistyped number is data, so that it gets reported."""
    if row.width == width and any(_is_bad_number(word, width) for word in row.words.values()):
        return True
    if row.words and (row.width != width or not row.has_numbers):
        return False
    if not below:
        return True
    # A note like `Gain,10,,,`, which a spreadsheet padded to the table's width.
    is_note = row.filled.start in row.words and row.filled.stop < below[-1].filled.stop
    return not ((is_note and not below[-1].words) or _numbers_the_columns(row, below, width))


def _is_bad_number(word: str, width: int) -> bool:
    # In a lone column, no neighbouring cell tells a mistyped number from a header.
    is_mistyped = width == 1 and re.match(r"[-+−]?\.?\d", word)
    return bool(is_mistyped or is_grouped(word) or re.fullmatch(SPREADSHEET_ERROR, word))


def _numbers_the_columns(row: Row, below: list[Row], width: int) -> bool:
    """Whether a row is like pandas' `,0,1,2`: numbers, with no number above the index column."""
    has_corner = row.width == width and (0 in row.words or row.filled.start == 1)
    names = row.values[int(has_corner) :]
    if width < 2 or len(names) != width - 1 or any(other.width != width for other in below):
        return False
    if all(0 in other.words for other in below):
        return 0 not in row.words and counts_up(names)
    if not all(is_whole(other.cells[0]) for other in below):
        return len(names) > 2 and counts_up(names) and names[0] == 0
    index = np.array([other.values[0] for other in below])
    if counts_up(names):  # bits cannot count to 2, nor take three values
        return len(names) > 2 or len(set(index)) == len(index) > 2
    return has_corner and len(index) > 2 and counts_up(index)
