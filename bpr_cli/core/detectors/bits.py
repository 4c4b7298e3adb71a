"""One spelling for bits: +1, -1, and NaN for a dead reading."""

import numpy as np
from numpy.typing import ArrayLike

from bpr_cli.core.errors import InputError
from bpr_cli.core.vectors import locate

_SPELLINGS = (
    "Bits are +1 and -1, 1 and 0, 255 and 0, 65535 and 0, or booleans, with NaN for a dead reading."
)
_WHITES = (255, 65535)  # how 8- and 16-bit images store a set bit


class NotBitsError(InputError):
    """The values are not bits."""


def as_bits(values: ArrayLike) -> np.ndarray:
    """A new float64 array of +1, -1 and NaN from bits in any spelling. Masked ones are dead."""
    numbers = _as_numbers(values)
    ones, zeros, minus_ones = numbers == 1, numbers == 0, numbers == -1
    if not (ones.any() or minus_ones.any()):
        # As floats, since a narrow type may not hold the number that it is compared with.
        ones = max((numbers == np.float64(white) for white in _WHITES), key=np.count_nonzero)
    bits = np.asarray(ones * 2.0 - 1.0)
    known = ones | zeros | minus_ones
    if not known.all():
        dead = np.isnan(numbers)
        wrong = ~(known | dead)
        if wrong.any():
            raise NotBitsError(
                f"The value {numbers[wrong][0]} {locate(wrong)} is not a bit. {_SPELLINGS}"
            )
        bits[dead] = np.nan
    if zeros.any() and minus_ones.any():
        raise NotBitsError(
            f"There is both a 0 {locate(zeros)} and a -1 {locate(minus_ones)}, so 0 may mean "
            f"'below the threshold' or 'no reading'. {_SPELLINGS}"
        )
    return bits


def are_bits(values: ArrayLike) -> bool:
    try:
        as_bits(values)
    except NotBitsError:
        return False
    return True


def _as_numbers(values: ArrayLike) -> np.ndarray:
    try:
        array = np.asanyarray(values)
    except (TypeError, ValueError):
        raise NotBitsError(f"The values do not form a rectangular array. {_SPELLINGS}") from None
    numbers = np.asarray(array)
    if numbers.dtype.kind not in "biufcOSU":
        raise NotBitsError(f"Values of type {numbers.dtype} are not bits. {_SPELLINGS}")
    if np.ma.is_masked(array):
        filler = np.nan if numbers.dtype.kind in "biufcO" else np.array("nan", numbers.dtype.kind)
        numbers = np.where(np.ma.getmaskarray(array), filler, numbers)
    return numbers if numbers.dtype.kind in "biufc" else _convert_each(numbers)


def _convert_each(objects: np.ndarray) -> np.ndarray:
    """Numbers from strings or objects, such as a list with None for its dead readings."""
    numbers = np.empty(objects.shape, np.complex128)
    for index, item in np.ndenumerate(objects):
        try:
            value = item.decode() if isinstance(item, bytes) else item
            is_missing = value is None or str(value) == "<NA>"  # as pandas prints its own
            numbers[index] = np.nan if is_missing else complex(value)
        except (TypeError, ValueError, OverflowError):
            here = np.zeros(objects.shape, bool)
            here[index] = True
            raise NotBitsError(
                f"The value '{str(item)[:40]}' {locate(here)} is not a bit. {_SPELLINGS}"
            ) from None
    return numbers if numbers.imag.any() else numbers.real
