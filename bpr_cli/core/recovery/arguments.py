"""Checks on the arrays that callers hand to the Python API."""

from dataclasses import replace
from typing import Any

import numpy as np

from bpr_cli.core.camera import Camera
from bpr_cli.core.dataset import Dataset, Setup
from bpr_cli.core.dataset.conversion import Conversion
from bpr_cli.core.dataset.field_of_view import FieldOfView, tile_side
from bpr_cli.core.dataset.recording import Given, Recording, fit_to_stack
from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.bits import as_bits
from bpr_cli.core.errors import InputError, OptionError, show_shape
from bpr_cli.core.instruments.matrix import GIVEN_MATRIX
from bpr_cli.core.operators.base import Dense, Operator, Wrapped
from bpr_cli.core.operators.layout import MAX_FORMED_ENTRIES
from bpr_cli.core.options import as_numbers
from bpr_cli.core.vectors import SignalField, gaussian, locate

MOST_SCALE = 1e120


def as_operator(A: Any) -> Operator:
    """An array, a sparse matrix or a SciPy `LinearOperator` as a checked operator."""
    if isinstance(A, Operator):
        return A
    is_sparse = hasattr(A, "toarray")
    if is_sparse and A.shape[0] * A.shape[-1] <= MAX_FORMED_ENTRIES:
        A = A.toarray()
    elif is_sparse or hasattr(A, "matvec"):
        from scipy.sparse.linalg import aslinearoperator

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


def _as_detector(detector: Any) -> Detector:
    if isinstance(detector, Detector):
        return detector
    if not isinstance(detector, str):
        raise OptionError("detector", "must be a name, or an object such as Photon(gain=1.5).")
    try:
        return DETECTORS.find(detector)()
    except OptionError as error:
        raise OptionError("detector", error.reason) from None


def as_dataset(
    A: Any, y: Any, threshold: Any, detector: Any, tile: Any = "auto", **cutting: Any
) -> Dataset:
    """`cutting` says how recorded values become readings."""
    setup = A if isinstance(A, Setup) else Setup(GIVEN_MATRIX)
    if detector is not None:
        setup = replace(setup, detector=_as_detector(detector))
    setup.detector.require_complete()
    values = _as_values(y.toarray() if hasattr(y, "toarray") else y)
    tau = None if threshold is None else Given("threshold", as_numbers("threshold", threshold))
    if count := setup.instrument.frame_count:
        values = _as_stack(values, count, setup.camera)
        tau = tau and Given(tau.label, fit_to_stack(*tau, values.shape, "threshold", "first"))
        recording = Recording(setup, "y", values, tau, **cutting)
        view = FieldOfView(recording, values.shape, lambda part, _: (values[:, *part], []))
        return view.dataset(tile)
    tile_side(tile, suited=None)
    operator = as_operator(A)
    _check_lengths(values, tau, operator.shape[0], setup.detector)
    tau = tau and Given(tau.label, tau.values.reshape(-1, 1))
    recording = Recording(setup, "y", values.reshape(-1, 1), tau, **cutting)
    return Conversion(recording).dataset(operator)


def _as_values(y: Any) -> np.ndarray:
    """Bits may also be text or objects, such as a list with None for its dead readings."""
    try:
        return as_numbers("y", y)
    except InputError:
        try:
            return as_bits(y)
        except InputError as error:
            raise InputError(f"y: {error}") from None


def _as_stack(values: np.ndarray, count: int, camera: Camera) -> np.ndarray:
    if camera.channel and values.ndim != (3 if camera.bayer else 4):
        raise InputError(
            f"y is {show_shape(values.shape)}, but camera.channel picks from frames × rows × "
            "columns × colours, or from a mosaic with camera.bayer. Give those, or remove the key."
        )
    values = camera.in_channel(values)
    if values.ndim != 3 or count not in values.shape[::2]:
        raise InputError(
            f"y is {show_shape(values.shape)}, but the instrument takes {count:,} frames. Give an "
            "array of frames × rows × columns."
        )
    return values if len(values) == count else np.moveaxis(values, -1, 0)


def _check_lengths(values: np.ndarray, tau: Given | None, m: int, detector: Detector) -> None:
    if values.size != m or max(values.shape, default=1) != m:
        hint = (
            "solve several problems one by one, or together with `bpr solve`"
            if m in values.shape
            else "if A has a column per measurement, pass its transpose, or its conjugate "
            "transpose if that is what you hold"
        )
        raise InputError(
            f"y has the shape {values.shape}, but there are {m} measurements. Give one "
            f"{detector.reading_name} for each row of A; {hint}."
        )
    if tau and tau.values.size != 1 and not tau.values.size == max(tau.values.shape) == m:
        raise InputError(
            f"threshold has the shape {tau.values.shape}. Give one number, or one for each of "
            f"the {m} measurements."
        )
    detector.require_size(m)
