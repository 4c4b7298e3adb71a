"""Split text into rows of cells, and read numbers as programs and people spell them."""

import csv
import math
import re
from functools import lru_cache

import numpy as np

SPACES = " "
SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]"

# In order of trust: commas and spaces also occur inside cells.
_DELIMITERS = (";", "\t", "|", ",", SPACES)
_SAMPLE_LINES = 20
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
# A spreadsheet's #N/A or #DIV/0! is a cell, not a comment.
_COMMENT = re.compile(rf"\s*(?!#N/A|{SPREADSHEET_ERROR}|###+\s*[,;\t])(?:%|//|#)")
_TRAILING_COMMENT = re.compile(r"\s+#\s.*")
# Quoted text may hold line breaks, as a header that wraps in a spreadsheet does. It must start
# with a letter, so that two stray quotes cannot swallow the rows between them.
_QUOTED = r'(?<![^,;\t\n])(?:"(?:[^\W\d][^"]{0,500}+|[^"\n]*+)")++(?![^,;\t\n])'
_BROKEN_ROW = re.compile(rf'^(?![#%/])(?:[^"\n]*+{_QUOTED})++[^"\n]*+$', re.MULTILINE)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.])\s+([-+−])\s*(?=[\d.,]+(?:[eE][-+]?\d+)?[ij])")
# Spreadsheets write booleans in the user's language.
_WORDS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar"], 1.0),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], 0.0),
    **dict.fromkeys(["", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"], math.nan),
}
_RESPELLING = str.maketrans({",": ".", "d": "e", "−": "-", "–": "-", "－": "-", "．": "."})
_SPACE_BESIDE_SIGN = re.compile(r"\s*([-+])\s*")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.nf])\*?(?:im?|j)(?=\)?$)")


class Row:
    """A line of the file. Its cells are split again on demand, since they outweigh the values."""

    def __init__(self, number: int, text: str, delimiter: str) -> None:
        self.number, self.text, self.delimiter = number, text, delimiter
        cells = self.cells
        self.values, self.words = _parse_cells(cells)
        start = next((i for i, cell in enumerate(cells) if cell.strip()), len(cells))
        stop = next((i for i in range(len(cells), start, -1) if cells[i - 1].strip()), start)
        self.filled = range(start, stop)  # from the first cell that is not empty to the last
        self.width = len(self.values)

    @property
    def cells(self) -> list[str]:
        text = self.text
        if self.delimiter == SPACES:
            if "i" in text or "j" in text:
                text = _SPACED_COMPLEX.sub(r"\1", text)
            text = " ".join(text.split())
        if '"' not in text:
            return text.split(self.delimiter)
        try:
            return next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            return [text]

    @property
    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()

    def __str__(self) -> str:
        return f"line {self.number} ('{shorten(self.text)}')"


def shorten(text: str) -> str:
    """The start of a text, on one line."""
    text = " ".join(text.split())
    return text if len(text) <= 40 else f"{text[:37]}..."


def split_rows(text: str) -> tuple[list[Row], bool]:
    """The lines that are not comments, and whether Excel's `sep=` line gave their delimiter."""
    declared = _DECLARATION.match(text)
    skipped = declared[0].count("\n") if declared else 0
    if '"' in text:
        # Comments stand in for the lines that are joined, so that the others keep their numbers.
        text = _BROKEN_ROW.sub(lambda m: m[0].replace("\n", " ") + "\n#" * m[0].count("\n"), text)
    lines = {
        number: _TRAILING_COMMENT.sub("", line) if "#" in line else line
        for number, line in enumerate(text.removesuffix("\n").split("\n"), 1)
        if number > skipped and not _COMMENT.match(line)
    }
    delimiter = declared[1] if declared else _find_delimiter([*filter(str.strip, lines.values())])
    return [Row(number, line, delimiter) for number, line in lines.items()], bool(declared)


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that turns the most lines into numbers, of a sample from the whole file."""
    sample = lines[:: -max(1, len(lines) // _SAMPLE_LINES)]

    def score(delimiter: str) -> int:
        rows = [Row(0, t, delimiter) for t in sample if delimiter in t or delimiter == SPACES]
        # A word in the first cell may be a row's label, so it counts for something.
        return sum(2 - len(r.words) for r in rows if r.has_numbers and r.words.keys() <= {0})

    if score(best := max(_DELIMITERS, key=score)):
        return best
    # Nothing fits, so choose the delimiter that lets the message point at the right cell.
    return next((d for d in _DELIMITERS if sample and d in sample[0]), SPACES)


def _parse_cells(cells: list[str]) -> tuple[np.ndarray, dict[int, str]]:
    """The values of a row, and by position its words, which are NaN among the values."""
    joined = "\n".join(cells)
    if "_" not in joined:  # Python would take 1_0 for ten
        plain = joined.replace(",", ".")
        try:
            if "i" not in plain and "j" not in plain:
                return np.array(plain.split("\n"), np.float64), {}
            if not re.search(r"j(?<!\dj)", plain := plain.replace("i", "j")):
                return np.array([complex(cell) for cell in plain.split("\n")]), {}
        except ValueError:
            pass
    numbers = [parse_cell(cell) for cell in cells]
    words = {i: cells[i].strip() for i, number in enumerate(numbers) if number is None}
    return np.array([math.nan if number is None else number for number in numbers]), words


@lru_cache(maxsize=256)
def parse_cell(cell: str) -> float | complex | None:
    """NaN if the cell is empty, and None if it is not a number. A comma is a decimal mark."""
    text = cell.strip().strip("\"'").strip().lower()
    if text in _WORDS:
        return _WORDS[text]
    if "_" in text:
        return None
    text = _SPACE_BESIDE_SIGN.sub(r"\1", text.translate(_RESPELLING)).replace("+-", "-")
    text, units = _IMAGINARY_UNIT.subn("j", text)
    try:
        # A lone i or j is a column's name, although `complex` reads it as a number.
        return complex(text) if units else float(text)
    except ValueError:
        return None


def is_grouped(cell: str) -> bool:
    """Whether a cell looks like a number with thousands separators."""
    return bool(re.fullmatch(r"[-+−]?\d{1,3}([,.'’\s]\d{3})+([.,]\d+)?", cell.strip()))


def is_whole(cell: str) -> bool:
    """Whether a cell is spelled as a bare integer, as the numbers of rows and columns are."""
    return cell.strip().lstrip("+-").isdecimal()
