"""Fit the arrays of a problem to one another, turning those stored the other way round."""

from dataclasses import dataclass, replace

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.operators.base import Shape
from bpr_cli.files.variables import Reading, settle


@dataclass(frozen=True)
class Source:
    """A variable that the user named, with the ways to read it."""

    label: str
    readings: list[Reading]

    def describe(self) -> str:
        """Its name and shape, and what was skipped to arrive at that shape."""
        reading = self.readings[0]
        notes = "; ".join(n.removeprefix(f"{self.label}: ").rstrip(".") for n in reading.notices)
        return f"{self.label} is {show_shape(reading.values.shape)}{f' ({notes})' * bool(notes)}"


def as_source(label: str, readings: list[Reading]) -> Source:
    """A source whose readings have at most two dimensions."""
    flat = [replace(r, values=r.values.squeeze()) if r.values.ndim > 2 else r for r in readings]
    source = Source(label, flat)
    if flat[0].values.ndim > 2:
        raise InputError(
            f"{source.describe()}, but a vector or a matrix is needed. Reshape it to two "
            "dimensions: for a stack of frames, one row per frame."
        )
    return source


def as_matrix(values: np.ndarray) -> np.ndarray:
    """A matrix as it is, and a vector as a column, however it was stored."""
    return values if values.ndim == 2 and 1 not in values.shape else values.reshape(-1, 1)


def match_lengths(matrix: Source, bits: Source) -> list[tuple[Reading, Reading]]:
    """The pairs of readings that have a side in common, which is the number of measurements."""
    pairs = [
        (a, y)
        for a in matrix.readings
        for y in bits.readings
        if _turns(as_matrix(a.values).shape, as_matrix(y.values).shape)
    ]
    if not pairs:
        raise InputError(
            f"The shapes do not match: {matrix.describe()} and {bits.describe()}. The matrix "
            "needs one row for each measurement, and the bits one value (or one row) for each."
        )
    return pairs


def orient(matrix: Source, bits: Source) -> tuple[Reading, Reading]:
    """The first reading of each, as (m, n) and (m, k)."""
    a, y = (replace(s.readings[0], values=as_matrix(s.readings[0].values)) for s in (matrix, bits))
    turns = _turns(a.values.shape, y.values.shape)
    if len(turns) > 1:
        rows, columns = a.values.shape
        raise InputError(
            f"{matrix.describe()} and {bits.describe()}, so there may be {rows} measurements or "
            f"{columns}. Store both with one row per measurement; if they are stored so, give "
            "the bits in two files of fewer columns."
        )
    turn_matrix, turn_bits = turns[0]
    meaning = "one row per measurement"
    return _turn(matrix.label, a, turn_matrix, meaning), _turn(bits.label, y, turn_bits, meaning)


def _turns(a: Shape, y: Shape) -> list[tuple[bool, bool]]:
    """Whether to turn the matrix and the bits: every way that gives them as many rows."""

    def choices(shape: Shape) -> tuple[bool, ...]:
        return (False,) if shape[1] in (1, shape[0]) else (False, True)

    turns = [(i, j) for i in choices(a) for j in choices(y) if a[i] == y[j]]
    # What fits as stored stands, unless that leaves fewer measurements than unknowns.
    return turns[:1] if a[0] == y[0] and a[0] >= a[1] else turns


def _turn(label: str, reading: Reading, turn: bool, meaning: str) -> Reading:
    rows, columns = reading.values.shape
    if turn:
        how = " (transposed, not conjugated)" if np.iscomplexobj(reading.values) else ""
        notice = f"{label} is {rows} × {columns}, and was turned{how} to have {meaning}."
        if how:
            notice += " If it is a conjugate transpose, the estimate is the signal's conjugate."
        return replace(reading, values=reading.values.T, notices=(*reading.notices, notice))
    if rows == columns > 1:
        notice = f"{label} is square, and is taken as stored, with {meaning}."
        return replace(reading, notices=(*reading.notices, notice))
    return reading


def fit_to_readings(source: Source, m: int, k: int, noun: str) -> Reading:
    """A value per measurement, per problem or per reading, as (1, k) or (m, k)."""
    if m == k > 1 and any(as_matrix(r.values).shape == (m, 1) for r in source.readings):
        raise InputError(
            f"{source.describe()}, which may be a {noun} for each measurement or for each "
            f"problem, as there are {m} of both. Give the full {m} × {k} matrix."
        )
    several = f", one per problem ({k}), or a {m} × {k} matrix" if k > 1 else ""
    need = f"Give one {noun}, or one per measurement ({m}){several}."
    vectors: dict[int, Shape] = {k: (1, k), m: (m, 1), 1: (1, 1)}
    fitted = _fit(source, (m, k), vectors, "one row per measurement", need)
    return replace(fitted, values=np.repeat(fitted.values, k // fitted.values.shape[1], axis=1))


def fit_truth(source: Source, n: int, k: int) -> Reading:
    """The true signals as (n, k)."""
    several = f", for each of the {k} problems" if k > 1 else ""
    need = f"The truth needs {n} values, one per column of the matrix{several}."
    return _fit(source, (n, k), {k: (1, k)} if n == 1 else {}, "one column per problem", need)


def _fit(
    source: Source, shape: Shape, vectors: dict[int, Shape], meaning: str, need: str
) -> Reading:
    """The one reading that has `shape` either way round, or is a vector of a length that fits."""
    fitted = []
    for reading in source.readings:
        values = as_matrix(reading.values)
        if values.shape[1] == 1 and len(values) in vectors:
            fitted.append(replace(reading, values=values.reshape(vectors[len(values)])))
        elif shape in (values.shape, values.shape[::-1]):
            turn = values.shape != shape
            fitted.append(_turn(source.label, replace(reading, values=values), turn, meaning))
    if not fitted:
        raise InputError(f"The shapes do not match: {source.describe()}. {need}")
    return settle(source.label, fitted)
