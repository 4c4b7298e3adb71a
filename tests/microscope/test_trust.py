from functools import cache

import numpy as np
import pytest

from bpr_cli import Comparator, load_instrument, solve
from bpr_cli.core.dataset import Dataset
from bpr_cli.core.instruments import FourierPtychographicMicroscope
from bpr_cli.core.instruments.fpm.leds import led_grid
from bpr_cli.core.instruments.fpm.stuck_frames import find_stuck
from bpr_cli.core.recovery.tiles import recovery_of
from bpr_cli.core.vectors import srer_db
from tests.microscope.instrument import SIDE, cut, intensities, microscope, specimen
from tests.microscope.slides import photographed

OPERATOR, TRUTH = microscope(), specimen()
LIGHT = intensities(OPERATOR, TRUTH)
BITS, LEVELS = cut(LIGHT)
PLACES = led_grid(5, 5, "spiral").tolist()
RASTER = [PLACES.index(place) for place in led_grid(5, 5, "raster").tolist()]
SPARSE = {"side": 40, "leds": 5, "height": 0.068}
MIRRORED = [PLACES.index([x, -y]) for x, y in PLACES]


def recover(bits, levels, operator=OPERATOR, solver="fpm", **options):
    options = {"refine": False, "iterations": 9} | options if solver == "fpm" else options
    arrays = bits.reshape(-1, 1), np.repeat(levels, SIDE**2)[:, None]
    instrument = FourierPtychographicMicroscope.model_construct()
    return recovery_of(
        Dataset(instrument, operator, [Comparator()], *arrays), solver, options
    ).column(0)


@cache
def sound(solver):
    return recover(BITS, LEVELS, solver=solver)


@pytest.mark.parametrize("solver", ["fpm", "qfp"])
def test_a_sound_stack_is_trusted(solver):
    result = sound(solver)
    assert result.trusted and set(result.frames.states) == {"used"}
    assert result.holdout_accuracy > 0.75 > result.holdout_baseline


def test_without_the_checks_there_is_no_verdict():
    assert recover(BITS, LEVELS, solver="qfp", check=False).trusted is None


@pytest.mark.parametrize(
    ("bits", "levels", "cause"),
    [
        (BITS.transpose(0, 2, 1), LEVELS, "transposed"),
        (-BITS, LEVELS, "inverted"),
        (BITS[:, :, np.arange(SIDE) ^ 7], LEVELS, "bit order looks wrong"),
        (BITS[MIRRORED], LEVELS[MIRRORED], "look mirrored"),
        (BITS[RASTER], LEVELS[RASTER], "contradicts the LED's place"),
        (BITS, np.ones(25), "on one scale"),
        (np.random.default_rng(0).choice([-1.0, 1.0], BITS.shape), LEVELS, "more than noise"),
        (np.where(LEVELS[0] < LIGHT, 1.0, -1.0), np.full(25, LEVELS[0]), "not its contrast"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_misread_stack_is_not_trusted_and_the_cause_is_named(bits, levels, cause):
    result = recover(bits, levels)
    assert result.trusted is False and cause in " ".join(result.warnings)


def test_inverted_bits_can_be_flipped():
    np.testing.assert_array_equal(recover(-BITS, LEVELS, invert=True).x, sound("fpm").x)


def test_an_absurd_threshold_or_a_stack_with_one_frame_of_use_breaks_nothing():
    levels = np.where(np.arange(25) == 20, 1e-60, LEVELS)
    assert srer_db(recover(BITS, levels).x, TRUTH.ravel()) > 20
    lonely = np.where(np.arange(25)[:, None, None] == 24, BITS, -1)
    assert recover(lonely, LEVELS, refine=True).trusted is False


def test_a_defocus_of_the_wrong_sign_is_named():
    bits, levels = cut(intensities(microscope(defocus=40e-6), TRUTH))
    result = recover(bits, levels, microscope(defocus=-40e-6), refine=True)
    assert result.trusted is False and "180 degrees" in result.warnings[0]


def test_stuck_frames_and_pixels_are_named_and_set_aside():
    bits = BITS.copy()
    bits[3], bits[17], bits[:, 4, 9], bits[:, 20, 21] = 1, -1, 1, -1
    result = recover(bits, LEVELS)
    frames, pixels, _ = result.notices
    assert "frames 4, 18 " in frames and "(row 5, column 10), (row 21, column 22)," in pixels
    assert result.trusted and result.set_aside == 2 * SIDE**2 + 2 * 23
    assert srer_db(result.x, TRUTH.ravel()) > srer_db(sound("fpm").x, TRUTH.ravel()) - 2


def test_a_dark_flat_part_of_the_object_is_not_stuck():
    x = TRUTH.copy()
    x[20:70, 20:70] = 0.1
    bits, _ = cut(intensities(OPERATOR, x))
    assert (bits == -1).all(axis=0).sum() > 20
    assert not find_stuck(bits, OPERATOR.optics).rows.any()


def test_one_frame_of_noise_stands_out():
    bits = BITS.copy()
    bits[2] = np.random.default_rng(0).choice([-1, 1], (SIDE, SIDE))
    result = recover(bits, LEVELS)
    assert result.trusted and "frame 3 " in result.notices[-1]


def test_only_what_the_instrument_sees_counts_as_unknown():
    assert recover(BITS, LEVELS, microscope(upsampling=8)).trusted
    sparse = microscope({"rows": 3, "columns": 3, "pitch": 17e-3})
    result = recover(*cut(intensities(sparse, TRUTH)), sparse)
    assert "too few measurements" in result.warnings[0]


@pytest.mark.parametrize(
    ("stored", "key", "value", "scene"),
    [
        (np.sqrt, "gamma", 2, {"side": 32, "leds": 7}),
        (lambda light: light + 0.03, "black", 0.03, SPARSE | {"defocus": 80e-6}),
    ],
)
def test_an_unstated_camera_and_focus_are_learnt_and_told(stored, key, value, scene):
    slide = photographed(upsampling=2, **scene)
    result = solve(load_instrument({"sensing": slide.sensing}), *cut(stored(slide.frames)))
    assert result.frames.changes[key] == pytest.approx(value, rel=0.15)
    assert result.frames.optics.defocus == pytest.approx(slide.optics.defocus, abs=5e-6)
    assert result.trusted and slide.detail(result.x) > 5
    assert f"camera.{key}" in str(result.notices) and "180 degrees" in str(result.notices)


def test_unstated_exposures_are_not_trusted_and_the_key_is_named():
    slide = photographed(upsampling=2, **SPARSE)
    frames = slide.frames * np.where(slide.optics.is_dark, 30, 1)[:, None, None]
    result = solve(load_instrument({"sensing": slide.sensing}), *cut(frames))
    assert result.trusted is False and "camera.exposure" in str(result.warnings)
