"""Fit the arrays that go with a matrix to one another, turning those stored the other way round."""

from dataclasses import replace

import numpy as np

from bpr_cli.core.detectors.bits import are_bits
from bpr_cli.core.errors import InputError
from bpr_cli.core.operators.base import Shape
from bpr_cli.files.sources import Source
from bpr_cli.files.variables import Reading, check_entries, prefer, prefer_complete

_BY_ROW = "one row per measurement"


def fit_pair(matrix: Source, bits: Source, binarise: bool) -> tuple[np.ndarray, Reading, bool]:
    """The matrix as (m, n), the readings as (m, k), and whether those were turned."""
    plausible = prefer(prefer_complete(matrix.readings), lambda a: _as_matrix(a).shape[1] > 1)
    matrix = replace(matrix, readings=plausible)
    pairs = [(a, y) for a in plausible for y in bits.readings if _turns(a, y)]
    if not pairs:
        raise InputError(
            f"The shapes do not match: {matrix} and {bits}. The matrix needs one row for each "
            "measurement, and the bits one value (or one row) for each."
        )
    if not binarise:
        pairs = prefer(pairs, lambda pair: are_bits(pair[1].values))
        pairs = prefer(pairs, lambda pair: not (np.abs(pair[1].values.real % 1) > 0).any())
    a, y = matrix.settled([a for a, _ in pairs]), bits.settled([y for _, y in pairs])
    check_entries(matrix.label, a.values)
    (turn_matrix, turn_bits), *others = _turns(a, y)
    if others:
        rows, columns = _as_matrix(a).shape
        raise InputError(
            f"{replace(matrix, readings=[a])} and {replace(bits, readings=[y])}, so there may be "
            f"{rows} measurements or {columns}. Store both with {_BY_ROW}; if they are stored so, "
            "give the bits in two files of fewer columns."
        )
    A = _oriented(matrix, a, turn_matrix, _BY_ROW)
    return A, replace(y, values=_oriented(bits, y, turn_bits, _BY_ROW)), turn_bits


def fit_to_readings(m: int, k: int, source: Source, noun: str) -> np.ndarray:
    """A value per measurement, per problem or per reading, so that it broadcasts to (m, k)."""
    if m == k > 1 and any(_as_matrix(r).shape == (m, 1) for r in source.readings):
        raise InputError(
            f"{source}, which may be a {noun} for each measurement or for each problem, as there "
            f"are {m} of both. Give the full {m} × {k} matrix."
        )
    several = f", one per problem ({k}), or a {m} × {k} matrix" if k > 1 else ""
    need = f"Give one {noun}, or one per measurement ({m}){several}."
    return _fit(source, (m, k), {k: (1, k), m: (m, 1), 1: (1, 1)}, _BY_ROW, need)


def fit_truth(source: Source, n: int, k: int, is_sure: bool) -> np.ndarray | None:
    """The true signals as (n, k). One that does not fit is passed over, unless it `is_sure`."""
    several = f", for each of the {k} problems" if k > 1 else ""
    need = f"The truth needs {n} values, one per column of the matrix{several}."
    source = replace(source, readings=prefer_complete(source.readings))
    try:
        x = _fit(source, (n, k), {k: (1, k)} if n == 1 else {}, "one column per problem", need)
    except InputError as error:
        if is_sure:
            raise
        source.notices.append(f"{error} So it is not taken for the truth.")
        return None
    check_entries(source.label, x)
    return np.ascontiguousarray(x)


def _fit(
    source: Source, shape: Shape, vectors: dict[int, Shape], meaning: str, need: str
) -> np.ndarray:
    """The one reading that has `shape` either way round, or is a vector of a length that fits."""
    shapes = {shape, shape[::-1], *((length, 1) for length in vectors)}
    if not (fitting := [r for r in source.readings if _as_matrix(r).shape in shapes]):
        raise InputError(f"The shapes do not match: {source}. {need}")
    rows, columns = _as_matrix(reading := source.settled(fitting)).shape
    if columns == 1 and rows in vectors:
        return reading.values.reshape(vectors[rows])
    return _oriented(source, reading, (rows, columns) != shape, meaning)


def _as_matrix(reading: Reading) -> np.ndarray:
    """A matrix as it is, and a vector as a column, however it was stored."""
    values = reading.values
    return values if values.ndim == 2 and 1 not in values.shape else values.reshape(-1, 1)


def _turns(matrix: Reading, bits: Reading) -> list[tuple[bool, bool]]:
    """Whether to turn the matrix and the bits: every way that gives them as many rows."""

    def choices(shape: Shape) -> tuple[bool, ...]:
        return (False,) if shape[1] in (1, shape[0]) else (False, True)

    a, y = _as_matrix(matrix).shape, _as_matrix(bits).shape
    turns = [(i, j) for i in choices(a) for j in choices(y) if a[i] == y[j]]
    # What fits as stored stands, unless that leaves fewer measurements than unknowns.
    return turns[:1] if a[0] == y[0] and a[0] >= a[1] else turns


def _oriented(source: Source, reading: Reading, turn: bool, meaning: str) -> np.ndarray:
    rows, columns = (values := _as_matrix(reading)).shape
    if turn:
        how = " (transposed, not conjugated)" if np.iscomplexobj(values) else ""
        notice = f"{source.label} is {rows} × {columns}, and was turned{how} to have {meaning}."
        if how:
            notice += " If it is a conjugate transpose, the estimate is the signal's conjugate."
        source.notices.append(notice)
    elif rows == columns > 1:
        source.notices.append(f"{source.label} is square, and is taken as stored, with {meaning}.")
    return values.T if turn else values
