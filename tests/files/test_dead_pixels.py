import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bpr_cli.files.dead_pixels import find_dead_pixels

RNG = np.random.default_rng(0)
INTENSITY = RNG.standard_normal(320) ** 2
COUNTS = RNG.poisson(20 * INTENSITY).clip(max=120)
MARKED = RNG.random(320) < 0.1


def find(values, stored="as given"):
    stored = values.dtype if stored == "as given" else stored
    dead, notices = find_dead_pixels(values, stored, "y")
    return dead, " ".join(notices)


def with_markers(dtype, markers, counts=COUNTS):
    values = counts.astype(dtype)
    values[MARKED] = np.resize(np.array(markers, dtype), MARKED.sum())
    return values


@pytest.mark.parametrize(
    ("dtype", "markers"),
    [
        ("u4", [2**32 - 1]),
        (">u4", [2**32 - 1, 2**32 - 2]),
        ("i4", [2**31 - 1, -1]),
        ("u8", [2**64 - 1]),
        ("i8", [2**63 - 1, -(2**63)]),
        ("i8", [2**32 - 1]),
        ("f4", [2**32 - 1]),
        ("f8", [4.29497e9]),
        ("i4", [-1]),
        ("i4", [-2]),
        ("i2", [-1, -2]),
        ("i4", [-1, -1, -1, -1, -2]),
        ("i1", [-128]),
        ("i2", [-32768, -1]),
        ("i4", [-(2**31)]),
    ],
)
def test_markers(dtype, markers):
    values = with_markers(dtype, markers)
    for given, stored in [
        (values, values.dtype),
        (values * 1.0, values.dtype),
        (values * 1.0, None),
    ]:
        dead, notice = find(given, stored)
        assert_array_equal(dead, MARKED)
        assert f"{MARKED.sum()} of 320" in notice and "dead" in notice


@pytest.mark.parametrize("gain", [0.3, 3, 300])
def test_markers_at_any_light_level(gain):
    counts = RNG.poisson(gain * INTENSITY)
    assert_array_equal(find(with_markers("i4", [-1], counts))[0], MARKED)
    assert_array_equal(find(with_markers("i4", [-1, -1, -1, -2], counts))[0], MARKED)


@pytest.mark.parametrize("noise", [2, 10])
def test_dark_subtracted_values_are_readings(noise):
    values = COUNTS + noise * RNG.standard_normal(320)
    assert find(values)[1] == ""
    dead, notice = find(np.round(values).astype("i2"))
    assert not dead.any(), notice


def test_faint_noise_passes_for_markers_only_if_it_is_whole():
    values = np.array([-1.5, -1, 0, 7])
    assert not find(values)[0].any()
    dead, notice = find(values[1:])
    assert dead.tolist() == [True, False, False] and "dark subtraction" in notice


def test_markers_among_dark_subtracted_values():
    values = with_markers("i2", [-32768], COUNTS + RNG.integers(-5, 6, 320))
    assert_array_equal(find(values)[0], MARKED)


@pytest.mark.parametrize(
    ("dtype", "top", "bits"),
    [("u1", 255, 8), ("u2", 65535, 16), ("u2", 4095, 12), ("u2", 65520, 12), ("f8", 65535, 16)],
)
def test_saturation_is_bright(dtype, top, bits):
    dead, notice = find(with_markers(dtype, [top]))
    assert not dead.any()
    assert f"largest {bits}-bit" in notice and "saturated" in notice


@pytest.mark.parametrize(
    "values",
    [
        COUNTS.astype("u4"),
        COUNTS > 5,
        np.append(COUNTS, 255).astype("u2"),
        np.append(INTENSITY * 1e9, 2**32 - 1),
        np.linspace(-32768, 30000, 99).astype("i2"),
        np.full(3, np.nan),
    ],
)
def test_ordinary_values_pass_without_a_word(values):
    dead, notice = find(values)
    assert not dead.any() and not notice
