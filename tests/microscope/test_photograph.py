"""The photographed slide, against sums of plane waves, and the measure of detail."""

from dataclasses import replace

import numpy as np
import pytest

from bpr_cli.config.experiment import load_experiment
from bpr_cli.config.instrument import InstrumentFile
from bpr_cli.config.loading import Flags, Measurements
from bpr_cli.core.errors import InputError
from bpr_cli.core.instruments.fpm.photograph import photograph
from bpr_cli.core.vectors import tukey
from tests.conftest import ROOT
from tests.microscope.instrument import UPSAMPLING, intensities, microscope, specimen
from tests.microscope.slides import photographed


def test_a_repeating_slide_under_plane_waves_gives_the_periodic_frames():
    operator, x = microscope(defocus=40e-6), specimen()
    far = replace(operator.optics, height=None)
    frames, expected = photograph(np.tile(x, (3, 3)), far, UPSAMPLING, 32), intensities(operator, x)
    errors = np.linalg.norm(frames - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
    assert np.median(errors) < 0.1  # the pupil's edge cuts the two grids of frequencies differently


def test_an_led_on_the_pupils_edge_lights_the_half_of_the_field_that_is_nearer_to_it():
    optics = replace(microscope().optics, sines=np.array([[0.1, 0.0]]), height=5e-3)
    (frame,) = photograph(np.ones((320 * 2, 320 * 2)), optics, 2, 32)
    assert frame[:, -40:].mean() == pytest.approx(1, abs=0.05)
    assert frame[:, :40].mean() < 0.01


def test_detail_forgives_brightness_and_slow_phase_but_not_a_blank_picture():
    case = photographed(side=32, leds=5, upsampling=3)
    ramp = np.exp(1j * np.linspace(1, 1.1, 96))
    assert case.detail(3 * ramp * case.truth) > 25
    assert case.detail(np.ones_like(case.truth)) < 0


SLIDE = ROOT / "configs" / "slide.yaml"
SMALL = "signal.size=96", "sensing.upsampling=3", "sensing.leds.rows=5", "sensing.leds.columns=5"


def block_of(*overrides):
    return next(load_experiment(SLIDE, [*SMALL, *overrides]).grid.cells[0].scenario.blocks(0, 0))


def test_a_stated_camera_changes_nothing_and_one_that_is_not_stated_leaves_stored_values():
    linear = "detector=linear", "camera.photons=none"
    ideal = block_of("detector=linear", "camera=none").problem.readings.reshape(25, -1)
    stated, hidden = (block_of(*linear, f"camera.stated={b}").problem for b in ("true", "false"))
    np.testing.assert_allclose(stated.readings * stated.levels, ideal.ravel(), rtol=1e-9)
    exposures = np.where(stated.operator.optics.is_dark, 30, 1)[:, None]
    np.testing.assert_allclose(hidden.readings, ((ideal * exposures) ** (1 / 2.2) + 10).ravel())
    assert hidden.response.unstated == {"black", "gamma", "exposure"}

    counted = block_of("detector=linear", "camera.photons=0.5").problem
    errors = (counted.readings * counted.levels).reshape(25, -1) - ideal
    assert (errors**2 * 0.5 * exposures / ideal).mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "described"),
    [((), ()), (("detector=linear", "camera.saturation=130"), ("--instrument", "c.yaml"))],
)
def test_a_simulated_slide_is_read_back_as_the_problem_of_the_run(bpr, changes, described):
    experiment = load_experiment(SLIDE, [*SMALL, "camera.stated=true", *changes])
    config = bpr.write("c.yaml", experiment.filled_in)
    bpr("simulate", "c.yaml", "--out", "s.npz")
    file = InstrumentFile(config if described else None, data=str(bpr.folder / "s.npz"))
    data = Measurements(file, Flags()).dataset
    read, drawn = data.problem(0, "complex", None), block_of(*changes).problem
    np.testing.assert_allclose(read.readings, drawn.readings)
    np.testing.assert_allclose(read.levels, drawn.levels)
    np.testing.assert_allclose(read.operator.optics.sines, drawn.operator.optics.sines, atol=1e-12)
    assert read.operator.optics.height == 0.1 and read.detector == drawn.detector


@pytest.mark.parametrize(
    ("change", "words"),
    [("detector=photon", "comparator or linear"), ("sensing=gaussian", "frames of a whole image")],
)
def test_a_camera_needs_frames_of_stored_values(change, words):
    with pytest.raises(InputError, match=words):
        load_experiment(SLIDE, [change, "signal={kind: image, size: 64, patch: none}"])


@pytest.mark.parametrize(("size", "share"), [(32, 0.5), (33, 0.5), (101, 0.37)])
def test_the_window_is_tukeys(size, share):
    from scipy.signal import windows

    np.testing.assert_allclose(tukey(size, share), windows.tukey(size, share), atol=1e-12)
