"""Small operations on real and complex vectors, and on the rows of a matrix."""

from typing import Literal

import numpy as np

SignalField = Literal["real", "complex"]
Values = np.ndarray | float
"""One number for all measurements, or one each."""

# A mean over this many values is good to under 1%.
SAMPLE_SIZE = 2**16


def in_field(values: np.ndarray, field: SignalField) -> np.ndarray:
    return values if field == "complex" else np.ascontiguousarray(values.real)


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
    """Independent entries of unit variance, circular if complex."""
    if not is_complex:
        return rng.standard_normal(shape)
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def intensity(u: np.ndarray) -> np.ndarray:
    """|u|², without the square root that `abs` would take."""
    if u.dtype.kind != "c":
        return u * u
    squares = u.real**2
    squares += u.imag**2
    return squares


def phase(u: np.ndarray) -> np.ndarray:
    """u / |u|, and 0 at 0."""
    return u / np.maximum(np.abs(u), 1e-300)


def decibels(power: float, error: float) -> float:
    """10 log₁₀(power / error), held within ±320, where double precision ends, to stay finite."""
    if error <= power * 1e-32:
        return 320.0
    return -320.0 if power <= error * 1e-32 else float(10 * np.log10(power / error))


def energy(x: np.ndarray) -> float:
    return float(np.vdot(x, x).real)


def align(estimate: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The estimate with the global sign or phase that brings it nearest the reference."""
    overlap = np.vdot(estimate, reference)
    return estimate * (overlap / abs(overlap)) if overlap else estimate


def srer_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Signal-to-reconstruction-error ratio, up to a global sign or phase."""
    return decibels(energy(truth), energy(align(estimate, truth) - truth))


def fix_phase(x: np.ndarray) -> np.ndarray:
    """The convention for the sign or phase that bits cannot tell.

    A real signal sums to a non-negative number, which suits images. A complex signal's largest
    entry is real and positive, as is a real one's if its sum is zero.
    """
    pivot = x[np.argmax(np.abs(x))]
    if x.dtype.kind != "c" and abs(x.sum()) > 1e-12 * abs(pivot):
        pivot = x.sum()
    return x * (abs(pivot) / pivot) if pivot else x


def with_positive_mean(x: np.ndarray) -> np.ndarray:
    """The convention for the global phase of a microscope's picture."""
    return x * np.exp(-1j * np.angle(x.sum()))


def locate(mask: np.ndarray) -> str:
    """Where the first true entry is, in words, counting from 1."""
    index = [int(i) + 1 for i in np.unravel_index(mask.argmax(), mask.shape or (1,))]
    if len(index) == 2:
        return f"in row {index[0]}, column {index[1]}"
    return f"in position {', '.join(map(str, index))}"


def at_rows(values: Values, rows: np.ndarray | slice) -> Values:
    return values[rows] if isinstance(values, np.ndarray) and values.ndim else values


def one_if_equal(values: np.ndarray) -> Values:
    """One number where all are equal, which spares work on every row."""
    return values if values.strides != (0,) and np.ptp(values) else float(values[0])


def sample(values: Values) -> Values:
    """Enough of many values to judge their spread by. Arrays of one size give the same places."""
    if np.size(values) <= SAMPLE_SIZE:
        return values
    return at_rows(values, np.random.default_rng(0).integers(0, np.size(values), SAMPLE_SIZE))


def varies(values: np.ndarray) -> np.ndarray:
    """Whether there are two different numbers, NaN aside, in a vector or in each column."""
    return np.fmin.reduce(values) < np.fmax.reduce(values)


def halving_value(values: np.ndarray, counts: np.ndarray) -> float:
    """Between the two of these rising values that best part their counts into equal halves."""
    if values.size < 2:
        return float(values.sum())
    best = np.abs(counts.cumsum()[:-1] / counts.sum() - 0.5).argmin()
    return float(values[best : best + 2].mean())


def row_energies(M: np.ndarray) -> np.ndarray:
    """The squared norm of each row."""
    if M.dtype.kind == "c":
        return row_energies(M.real) + row_energies(M.imag)
    return np.einsum("ij,ij->i", M, M)


def weighted_gram(A: np.ndarray, weights: np.ndarray, field: SignalField) -> np.ndarray:
    """Σ wᵢAᵢ, where xᴴAᵢx = |A[i] @ x|² for every x in the field."""
    return in_field((A.conj().T * weights) @ A, field)


def quadratic_forms(A: np.ndarray, M: np.ndarray) -> np.ndarray:
    """Tr(AᵢM) for every row."""
    return np.einsum("ij,ij->i", A @ M, A.conj()).real


def tukey(size: int, share: float) -> np.ndarray:
    """The window that tapers this share of its length. Importing SciPy's takes a second."""
    inward = 1 - np.abs(np.linspace(-1, 1, size))
    return np.sin(np.pi / 2 * np.minimum(inward / share, 1)) ** 2
