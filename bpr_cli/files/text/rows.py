"""Find the delimiter, and split lines into rows of numbers."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from bpr_cli.files.text.cells import SPREADSHEET_ERROR, parse_cells

SPACES = " "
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

Line = tuple[int, str]


@dataclass(frozen=True, slots=True)
class Row:
    """A line of the file. Its cells are split again on demand, since they outweigh the values."""

    number: int
    text: str
    delimiter: str
    values: np.ndarray
    words: dict[int, str]  # the cells that are not numbers, by position
    filled: range  # from the first cell that is not empty to the last

    @property
    def cells(self) -> list[str]:
        return split(self.text, self.delimiter)

    @property
    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()

    def quote(self) -> str:
        """The line's number and its start, for a message."""
        return f"line {self.number} ('{shorten(self.text)}')"


def shorten(text: str) -> str:
    """The start of a text, on one line."""
    text = " ".join(text.split())
    return text if len(text) <= 40 else f"{text[:37]}..."


def content_lines(text: str) -> tuple[list[Line], str | None]:
    """The numbered lines that are not comments, and the delimiter of Excel's `sep=` line."""
    declared = _DECLARATION.match(text)
    if '"' in text:
        text = _BROKEN_ROW.sub(_on_one_line, text)
    lines = text.split("\n")
    if not lines[-1]:
        lines.pop()
    skipped = declared[0].count("\n") if declared else 0
    content = [
        (number, _TRAILING_COMMENT.sub("", line) if "#" in line else line)
        for number, line in enumerate(lines[skipped:], skipped + 1)
        if not _COMMENT.match(line)
    ]
    return content, declared[1] if declared else None


def _on_one_line(row: re.Match[str]) -> str:
    """Comments stand in for the lines that are joined, so that the others keep their numbers."""
    return row[0].replace("\n", " ") + "\n#" * row[0].count("\n")


def find_delimiter(lines: list[Line]) -> str:
    """The delimiter that turns the most lines into numbers, of a sample from the whole file."""
    texts = [text for _, text in lines if text.strip()]
    sample = texts[:: -max(1, len(texts) // _SAMPLE_LINES)]

    def score(delimiter: str) -> int:
        rows = [parse_row(0, t, delimiter) for t in sample if delimiter in t or delimiter == SPACES]
        # A word in the first cell may be a row's label, so it counts for something.
        return sum(
            2 - len(row.words) for row in rows if row.has_numbers and row.words.keys() <= {0}
        )

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    # Nothing fits, so choose the delimiter that lets the message point at the right cell.
    return next((d for d in _DELIMITERS if sample and d in sample[0]), SPACES)


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes."""
    if delimiter == SPACES:
        if "i" in text or "j" in text:
            text = _SPACED_COMPLEX.sub(r"\1", text)
        if '"' not in text:
            return text.split() or [""]
        text = " ".join(text.split())
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError):
        return [text]


def parse_row(number: int, text: str, delimiter: str) -> Row:
    """Split a line and read its cells."""
    cells = split(text, delimiter)
    values, words = parse_cells(cells)
    start = next((i for i, cell in enumerate(cells) if cell.strip()), len(cells))
    stop = next((i for i in range(len(cells), start, -1) if cells[i - 1].strip()), start)
    return Row(number, text, delimiter, values, words, range(start, stop))
