"""Coordinates in which any sensing matrix looks like one with independent unit-variance entries."""

from dataclasses import dataclass

import numpy as np

from bpr_cli.core.operators.base import Dense, Operator
from bpr_cli.core.operators.layout import layout_of
from bpr_cli.core.vectors import SignalField, Values, in_field, intensity, row_energies

# Rows whose norms differ by more than this factor are rescaled one by one.
EVEN_ROWS = 4.0
# Directions this much weaker than the strongest, in power, count as unmeasured.
RANK_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Whitening:
    """B = diag(1/gain)·A·W with BᴴB = mI as nearly as the operator allows, and x = Wz."""

    whitened: Operator
    whitener: np.ndarray
    """W, or its diagonal."""
    gain: Values
    rank: int | None
    """The number of directions that A measures; None where that is too costly to find."""

    def signal(self, z: np.ndarray) -> np.ndarray:
        return self.whitener @ z if self.whitener.ndim == 2 else self.whitener * z


def whitening_of(operator: Operator, field: SignalField) -> Whitening:
    return operator.shared(("whitening", field), lambda: _build(operator, field))


def row_power(operator: Operator) -> float:
    """The mean of ‖aᵢ‖² over the rows."""

    def compute() -> float:
        m, n = operator.shape
        if isinstance(operator, Dense):
            return float(np.vdot(operator.matrix(), operator.matrix()).real) / m
        if (diagonal := operator.gram_diagonal()) is not None:
            return float(diagonal.sum()) / m
        # Hutchinson's estimate of trace(AᴴA), from enough probes for an error near 1%.
        rng = np.random.default_rng(0)
        probes = (rng.choice([-1.0, 1.0], n) for _ in range(min(64, 1 + 20_000 // n)))
        return float(np.mean([intensity(operator.forward(probe)).mean() for probe in probes]))

    return operator.shared("row power", compute)


def row_gains(operator: Operator, field: SignalField) -> Values:
    """What each row is divided by, so that a few strong ones do not stand for all."""

    def compute() -> Values:
        if not layout_of(operator, field).is_worth_forming:
            return 1.0
        norms = np.sqrt(row_energies(operator.matrix()))
        is_even = norms.max() <= EVEN_ROWS * norms.min()
        return 1.0 if is_even else np.where(norms > 0, norms, norms.max())

    return operator.shared("row gains", compute)


def without_gains(operator: Operator, gain: Values) -> np.ndarray:
    """A with each row divided by its gain. Do not write to it."""
    A = operator.matrix()
    return A / np.reshape(gain, (-1, 1)) if np.ndim(gain) else A


def unmixed(operator: Operator, gain: Values) -> Whitening:
    """The signal's own coordinates, apart from one factor, with the rows' gains removed."""
    if np.ndim(gain):
        operator = Dense(without_gains(operator, gain))
    n = operator.shape[1]
    scales = np.full(n, (row_power(operator) / n) ** -0.5)
    return Whitening(_ScaledColumns(operator.single(), scales), scales, gain, None)


def _build(operator: Operator, field: SignalField) -> Whitening:
    m, n = operator.shape
    if not layout_of(operator, field).is_worth_forming:
        diagonal = operator.gram_diagonal()
        power = np.full(n, row_power(operator) / n) if diagonal is None else diagonal / m
        scales = _inverse_root(power)
        rank = None if diagonal is None else int(np.count_nonzero(scales))
        return Whitening(_ScaledColumns(operator.single(), scales), scales, 1.0, rank)

    gain = row_gains(operator, field)
    A = without_gains(operator, gain)
    gram = in_field(A.conj().T @ A, field) / m
    # Columns are equalised first, so that their units do not decide the rank.
    scales = _inverse_root(gram.diagonal().real)
    values, vectors = np.linalg.eigh(gram * scales * scales[:, None])
    kept = values > RANK_TOLERANCE * values[-1]
    W = scales[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return Whitening(Dense(A @ W), W, gain, int(kept.sum()))


def _inverse_root(power: np.ndarray) -> np.ndarray:
    return np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 1e-28 * power.max())


class _ScaledColumns(Operator):
    def __init__(self, operator: Operator, scales: np.ndarray) -> None:
        super().__init__(operator.shape, operator.is_complex)
        self._operator = operator
        self._scales = scales

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._operator.forward(self._scales * x)

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return self._scales * self._operator.adjoint(u)
