"""What the names in a header say about their columns."""

import re
from collections.abc import Iterable

import numpy as np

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
