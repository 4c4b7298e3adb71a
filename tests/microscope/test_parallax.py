"""The defocus from parallax, on photographed slides."""

from dataclasses import replace

import numpy as np
import pytest

from bpr_cli.core.instruments.fpm.bright_field import find_focus
from tests.microscope.instrument import cut
from tests.microscope.slides import photographed, scene


def phase_only(side):
    return np.exp(1.5j * np.abs(scene(side)))


def half_lit(defocus, slide=scene):
    return photographed(leds=5, defocus=defocus, upsampling=2, slide=slide, height=0.09)


@pytest.mark.parametrize("slide", [scene, phase_only])
@pytest.mark.parametrize("defocus", [0.0, -110e-6, 250e-6])
def test_bits_and_intensities_give_the_defocus_within_a_fraction_of_the_depth_of_field(
    slide, defocus
):
    case = half_lit(defocus, slide)
    bits = cut(case.frames)[0]
    bits[np.random.default_rng(0).random(bits.shape) < 0.1] = np.nan
    for frames in (case.frames, bits):
        focus = find_focus(frames, case.optics)
        assert focus.is_clear
        assert focus.defocus == pytest.approx(defocus, abs=10e-6)


@pytest.mark.parametrize("matrix", [[[0, 1], [1, 0]], [[-1, 0], [0, 1]], [[0, 1], [-1, 0]]])
def test_the_true_orientation_has_the_most_confidence(matrix):
    case = half_lit(-110e-6)
    bits, wrong = cut(case.frames)[0], replace(case.optics, sines=case.optics.sines @ matrix)
    assert find_focus(bits, case.optics).confidence > 2 * find_focus(bits, wrong).confidence


def test_noise_blank_frames_and_a_single_led_give_no_clear_focus():
    case = half_lit(0.0)
    noise = np.random.default_rng(0).random(case.frames.shape)
    for frames in (noise, np.ones_like(noise), np.full_like(noise, np.nan)):
        assert not find_focus(frames, case.optics).is_clear
    assert not find_focus(
        case.frames[:1], replace(case.optics, sines=case.optics.sines[:1])
    ).is_clear
