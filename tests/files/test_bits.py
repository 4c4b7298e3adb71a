import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bpr_cli.core.detectors.bits import NotBitsError, as_bits


@pytest.mark.parametrize("dtype", [bool, "u1", ">i4", "f2", complex, object, "U1", "S1"])
def test_zero_and_one_of_any_type(dtype):
    bits = as_bits(np.array([[1, 0], [0, 1]]).astype(dtype))
    assert_array_equal(bits, np.array([[1.0, -1.0], [-1.0, 1.0]]), strict=True)


@pytest.mark.parametrize(
    "values",
    [
        [1, np.nan, -1],
        [True, None, False],
        np.ma.array([1, 99, 0], mask=[0, 1, 0]),
        np.ma.array([True, True, False], mask=[0, 1, 0]),
        np.ma.array(["1", "?", "0"], mask=[0, 1, 0]),
    ],
)
def test_dead_readings(values):
    assert type(as_bits(values)) is np.ndarray
    assert_array_equal(as_bits(values), [1, np.nan, -1])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1, 0], [0.5, 1]], "0.5 in row 2, column 1"),
        ([1, np.inf], "inf in position 2"),
        ([1, 1j], "1j in position 2"),
        ([1, 0, -1], "0 in position 2 and a -1 in position 3"),
        (["1", "yes"], "'yes' in position 2"),
        ([[1, 0], [1]], "rectangular"),
        (np.zeros(2, "M8[s]"), "datetime"),
        (2, "2 in position 1"),
    ],
)
def test_other_values_are_refused(values, message):
    with pytest.raises(NotBitsError, match=message):
        as_bits(values)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 255), ("u2", 65535), ("f4", 255)])
def test_bits_as_images_store_them(dtype, white):
    assert_array_equal(as_bits(np.array([white, 0, white], dtype)), [1, -1, 1])
    assert_array_equal(as_bits([white, None, 0]), [1, np.nan, -1])


@pytest.mark.parametrize("values", [[0, 1, 255], [-1, 255], [0, 255, 65535], [0, 254]])
def test_mixed_spellings_are_refused(values):
    with pytest.raises(NotBitsError):
        as_bits(values)
