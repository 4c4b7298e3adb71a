"""What cells say: numbers as programs and people spell them, and the names of columns."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]"

# Spreadsheets write booleans in the user's language.
_WORDS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar"], 1.0),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], 0.0),
    **dict.fromkeys(["", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"], math.nan),
}
_RESPELLING = str.maketrans({",": ".", "d": "e", "−": "-", "–": "-", "－": "-", "．": "."})
_SPACE_BESIDE_SIGN = re.compile(r"\s*([-+])\s*")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.nf])\*?(?:im?|j)(?=\)?$)")
_GROUPED = re.compile(r"[-+−]?\d{1,3}([,.'’\s]\d{3})+([.,]\d+)?")
_LABEL = re.compile(
    r"|index|idx|id|row|unnamed: \d+(\.\d+)?|time(stamp)?([\s_(\[/]+[a-zµ]+[)\]]?)?", re.IGNORECASE
)
# These may name data too, so they count only over a column that rises.
_COUNTER = re.compile(
    r"(index|idx|id|row|no|nr|num|number|i|k|n|t|time|timestamp|elapsed|zeit|temps|sample|frame"
    r"|shot|step|pattern|measurement|reading)([\s_.(\[/#]\D*)?",
    re.IGNORECASE,
)
_PART = re.compile(r"(?<![a-z])(?:(real|re)|imaginary|imag|im)(?![a-z])", re.IGNORECASE)


def parse_cells(cells: list[str]) -> tuple[np.ndarray, dict[int, str]]:
    """The values of a row, and by position the cells that are not numbers (NaN among the values).

    A comma within a cell is a decimal mark.
    """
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
    """The value of a cell: NaN if it is empty, None if it is not a number."""
    text = cell.strip().strip("\"'").strip().lower()
    if text in _WORDS:
        return _WORDS[text]
    if "_" in text:
        return None
    text = _SPACE_BESIDE_SIGN.sub(r"\1", text.translate(_RESPELLING)).replace("+-", "-")
    try:
        return float(text)
    except ValueError:
        # A lone i or j is a column's name, although Python reads it as a number.
        text, units = _IMAGINARY_UNIT.subn("j", text)
    try:
        return complex(text) if units else None
    except ValueError:
        return None


def is_grouped(cell: str) -> bool:
    """Whether a cell looks like a number with thousands separators."""
    return _GROUPED.fullmatch(cell.strip()) is not None


def is_whole(cell: str) -> bool:
    """Whether a cell is spelled as a bare integer, as the numbers of rows and columns are."""
    return cell.strip().lstrip("+-").isdecimal()


def rises(values: np.ndarray) -> bool:
    """Whether the values are real and each exceeds the one before."""
    return bool(len(values) > 1 and np.isreal(values).all() and (np.diff(values.real) > 0).all())


def names_the_rows(name: str, column: Iterable[complex]) -> bool:
    """Whether a column is an index or a time, and so no part of the array."""
    if _LABEL.fullmatch(name):
        return True
    if not _COUNTER.fullmatch(name):
        return False
    values = np.array(list(column))
    return rises(values[np.isfinite(values)])


def complex_pairs(names: list[str]) -> dict[int, int]:
    """For each column like `a_real` or `Re(a)`, the column of its imaginary part."""
    parts: dict[bool, dict[str, list[int]]] = {True: {}, False: {}}
    for column, name in enumerate(names):
        if found := _PART.search(name):
            stem = name[: found.start()] + name[found.end() :]
            parts[bool(found[1])].setdefault(stem, []).append(column)
    return {
        real: imaginary
        for stem, columns in parts[True].items()
        for real, imaginary in zip(columns, parts[False].get(stem, []), strict=False)
    }
