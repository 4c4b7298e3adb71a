import numpy as np
import pytest

from bpr_cli.core.instruments.fpm.leds import led_grid
from bpr_cli.core.instruments.fpm.optics import ABERRATIONS, MODES, powers
from bpr_cli.core.vectors import gaussian
from tests.microscope.instrument import OPTICS, microscope, slow_fields

ASKEW = {"rows": 3, "columns": 4, "offset_x": 7e-4, "offset_y": -3e-4, "rotation": 5}


@pytest.mark.parametrize(("frame", "upsampling"), [((12, 12), 2), ((9, 14), 3), ((11, 7), 4)])
def test_it_matches_a_sum_of_plane_waves_and_has_its_adjoint(frame, upsampling):
    operator = microscope(ASKEW, frame, defocus=-40e-6, upsampling=upsampling)
    rng = np.random.default_rng(0)
    x = gaussian(rng, operator.signal_shape, True)
    lengths = OPTICS["wavelength"], OPTICS["na"], OPTICS["pixel"], -40e-6
    expected = slow_fields(x, frame, operator.optics.sines, *lengths).ravel()
    np.testing.assert_allclose(operator.forward(x.ravel()), expected, atol=1e-10)

    keep = rng.random(operator.shape[0]) < 0.7
    some, u = operator.rows(keep), gaussian(rng, (keep.sum(),), True)
    np.testing.assert_allclose(some.forward(x.ravel()), expected[keep], atol=1e-10)
    assert np.vdot(u, some.forward(x.ravel())) == pytest.approx(np.vdot(some.adjoint(u), x))


def test_a_uniform_object_gives_one_in_bright_field_and_nothing_in_dark_field():
    operator = microscope(frame=(8, 8))
    frames = np.abs(operator.forward(np.ones(operator.shape[1]))).reshape(25, -1)
    np.testing.assert_allclose(frames[:9], 1)
    np.testing.assert_allclose(frames[9:], 0, atol=1e-12)


def test_an_led_toward_plus_x_passes_a_wave_that_runs_along_the_columns():
    operator = microscope(frame=(16, 16))
    wave = np.broadcast_to(np.exp(2j * np.pi * 7 * np.arange(48) / 48), (48, 48))
    lit = np.abs(operator.forward(wave.ravel())).reshape(25, -1)[:, 0] > 0.5
    assert lit[1] and not lit[[0, 3, 5, 7]].any()


def test_the_orders_of_lighting():
    steps = [(1, 0), (0, 1), (-1, 0), (-1, 0), (0, -1), (0, -1), (1, 0), (1, 0), (1, 0), (0, 1)]
    spiral = led_grid(5, 5, "spiral")
    np.testing.assert_array_equal(spiral[:11], np.cumsum([(0, 0), *steps], axis=0))
    assert led_grid(2, 3, "raster")[:4].tolist() == [[-1, -0.5], [0, -0.5], [1, -0.5], [-1, 0.5]]
    for rows, columns in ((4, 4), (2, 7), (1, 1)):
        both = (sorted(led_grid(rows, columns, order).tolist()) for order in ("spiral", "raster"))
        assert next(both) == next(both)


def test_an_led_is_turned_about_the_arrays_centre_and_then_offset():
    sines = microscope({"rotation": 90, "offset_x": 1e-3}).optics.sines
    np.testing.assert_allclose(sines[1], np.array([1, 5.5]) / np.linalg.norm([1, 5.5, 90]))


@pytest.mark.parametrize(("pitch", "least"), [(2e-3, 1), (5.5e-3, 2), (12e-3, 3)])
def test_auto_is_the_least_upsampling_that_holds_the_spectrum(pitch, least):
    assert microscope({"pitch": pitch}, upsampling="auto").upsampling == least


def test_the_aberrations_are_orthonormal_on_the_disc():
    axis = np.linspace(-1, 1, 401)
    inside = axis[:, None] ** 2 + axis**2 <= 1
    modes = np.array([(powers(axis) @ mode @ powers(axis).T)[inside] for mode in MODES])
    np.testing.assert_allclose(modes @ modes.T / inside.sum(), np.eye(len(ABERRATIONS)), atol=0.01)


def test_a_part_of_the_field_is_lit_at_the_angles_of_its_own_place():
    part = microscope(frame=(100, 200)).part(slice(0, 20), slice(150, 200))
    shifted = microscope({"offset_x": -75 * OPTICS["pixel"], "offset_y": 40 * OPTICS["pixel"]})
    assert part.frame_shape == (20, 50)
    np.testing.assert_allclose(part.optics.sines, shifted.optics.sines, atol=1e-12)
