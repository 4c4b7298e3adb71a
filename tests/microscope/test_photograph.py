"""The photographed slide, against sums of plane waves, and the measure of detail."""

from dataclasses import replace

import numpy as np
import pytest

from bpr_cli.core.instruments.fpm.photograph import photograph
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
