"""Checks on the arrays that callers hand to the Python API."""

import re
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.dense import Dense
from bpr_cli.core.operators.layout import MAX_FORMED_ENTRIES
from bpr_cli.core.operators.wrapped import Wrapped
from bpr_cli.core.options import as_number, as_numbers
from bpr_cli.core.vectors import SignalField, gaussian, locate

MOST_SCALE = 1e120


def as_operator(A: Any) -> Operator:
    """An array, a sparse matrix or a SciPy `LinearOperator` as a checked operator."""
    if isinstance(A, Operator):
        return A
    if sparse.issparse(A):
        small = A.shape[0] * A.shape[-1] <= MAX_FORMED_ENTRIES
        A = A.toarray() if small else aslinearoperator(A)
    if hasattr(A, "matvec"):
        return _checked_operator(Wrapped(aslinearoperator(A)))
    matrix = as_numbers("A", A)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"A has the shape {matrix.shape}. Give an m × n matrix with a row per measurement."
        )
    if np.iscomplexobj(matrix) and not matrix.imag.any():
        matrix = matrix.real
    largest = np.abs(matrix).max() if np.iscomplexobj(matrix) else max(matrix.max(), -matrix.min())
    if not np.isfinite(largest) and (wrong := ~np.isfinite(matrix)).any():
        raise InputError(f"A has {matrix[wrong][0]} {locate(wrong)}. Every entry must be finite.")
    if not largest:
        raise InputError("A is all zeros, so it measures nothing. Give the sensing matrix.")
    if not 1 / MOST_SCALE <= largest <= MOST_SCALE:
        raise InputError(
            f"A's largest entry is {largest:.3g}, and floating point cannot work with its square. "
            "Change its units so that it is nearer 1; the estimate changes by the inverse factor."
        )
    return Dense(matrix)


def _checked_operator(operator: Operator) -> Operator:
    """A wrong adjoint would give a wrong answer in silence, so it gets a dot test."""
    rng = np.random.default_rng(0)
    u, x = (gaussian(rng, (side,), operator.is_complex) for side in operator.shape)
    try:
        forward, back = operator.forward(x), operator.adjoint(u)
    except (NotImplementedError, TypeError, ValueError) as error:  # SciPy's, without an rmatvec
        raise InputError(
            f"A cannot be applied both ways ({error}). Give the LinearOperator a matvec and an "
            "rmatvec that fit its shape."
        ) from error
    if not (np.isfinite(forward).all() and np.isfinite(back).all() and forward.any()):
        raise InputError("A gives zeros, NaN or infinity. Check its matvec and rmatvec.")
    if np.iscomplexobj(forward) and not operator.is_complex:
        raise InputError("A has a real dtype but gives complex values. Give it dtype=complex.")
    if abs(np.vdot(u, forward) - np.vdot(back, x)) > 1e-3 * np.linalg.norm(forward):
        raise InputError(
            "A's rmatvec is not the adjoint of its matvec. It must apply the conjugate transpose, "
            "with the same scaling."
        )
    return operator


def as_field(field: object, operator: Operator) -> SignalField:
    """The signal's field; by default that of the operator."""
    if field is None:
        return "complex" if operator.is_complex else "real"
    word = str(getattr(field, "__name__", field)).lower()
    if word not in ("real", "float", "complex"):
        raise OptionError("field", f"'{field}' is not known. Choose from: real, complex.")
    return "complex" if word == "complex" else "real"


def as_shape(shape: Any) -> tuple[int, ...]:
    """The sides of a signal, from a tuple or from text such as 8x8."""
    sides = re.split(r"[x×, ]+", shape.lower().strip("[]() ")) if isinstance(shape, str) else shape
    numbers = [as_number(side) for side in np.ravel(sides)]
    if not all(isinstance(side, int) and side > 0 for side in numbers):
        raise OptionError("shape", f"'{shape}' is not valid. Give the sides, such as 8x8.")
    return tuple(int(side) for side in numbers if side)


def as_detector(detector: Any) -> Detector:
    """A detector, from itself or from its name."""
    if isinstance(detector, Detector):
        return detector
    if detector is None:
        return COMPARATOR
    if not isinstance(detector, str):
        raise OptionError("detector", "must be a name, or an object such as Photon(gain=1.5).")
    try:
        return DETECTORS.find(detector)()
    except OptionError as error:
        raise OptionError("detector", error.reason) from None


def as_reading_vector(y: Any, m: int, detector: Detector) -> np.ndarray:
    """m readings, with NaN for a dead one."""
    try:
        bits = detector.as_readings(y.toarray() if sparse.issparse(y) else y)
    except InputError as error:
        hint = " For counts or bins, give a detector." if detector is COMPARATOR else ""
        raise InputError(f"y: {error}{hint}") from None
    if bits.size != m or max(bits.shape, default=1) != m:
        hint = (
            "solve several problems one by one, or together with `bpr solve`"
            if m in bits.shape
            else "if A has a column per measurement, pass its transpose"
        )
        raise InputError(
            f"y has the shape {bits.shape}, but there are {m} measurements. Give one "
            f"{detector.reading_name} for each row of A; {hint}."
        )
    return bits.ravel()


def as_thresholds(threshold: Any, live: np.ndarray) -> np.ndarray:
    """One threshold, or one per measurement. Those of dead readings go unchecked."""
    levels = as_numbers("threshold", threshold)
    if levels.size != 1 and not levels.size == max(levels.shape) == live.size:
        raise InputError(
            f"threshold has the shape {levels.shape}. Give one number, or one for each of the "
            f"{live.size} measurements."
        )
    levels = levels.ravel()
    live = live if levels.size > 1 else np.ones(1, bool)
    wrong = live & ~(np.isfinite(levels) & np.isreal(levels) & (levels.real >= 0))
    if wrong.any():
        raise InputError(
            f"threshold is {levels[wrong][0]}, but it is compared with |A x|². Give a finite "
            "number that is not negative."
        )
    if not levels[live].any():
        raise InputError("threshold is 0, which every intensity exceeds. Give the real level.")
    return np.array(levels.real)
