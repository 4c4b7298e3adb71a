"""Ordinary mistakes are not trusted and have their cause named. Ordinary data are trusted."""

import re

import numpy as np
import pytest
from skimage.data import camera

from bpr_cli import InputError, solve
from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.vectors import srer_db
from tests.core.problems import normal
from tests.in_process import run
from tests.solve.masks import GREY, PICTURE, instrument, light, phase_masks, srer

MASKS = phase_masks()
LIGHT, SMALL = light(MASKS), phase_masks(16, (8, 8))


def cut(folder, frames=LIGHT, masks=MASKS, sensing=None, **options):
    return solve(instrument(folder, masks, sensing), frames, binarise="intensities", **options)


def at_median(A, x):
    seen = np.abs(A @ x) ** 2
    return seen > np.median(seen), np.median(seen)


def is_honest(result, found):
    return result.trusted and abs(result.predicted_srer_db - found) < 3


def test_a_copy_of_a_fitted_row_is_no_evidence():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        rows, signs = normal(rng, (40 if seed % 2 else 80, 16)), rng.choice([-1, 1], (320, 1))
        A, y = np.tile(rows, (4, 1)), np.tile(rng.random(len(rows)) > 0.5, 4)
        assert not solve(A * signs[: len(A)], y, 7.0).trusted
    A, x = np.tile(normal(rng, (200, 16)), (4, 1)), normal(rng, 16)
    result = solve(A, *at_median(A, x))
    assert is_honest(result, srer_db(result.x, x))


def test_a_complex_signal_behind_real_patterns():
    rng = np.random.default_rng(0)
    A, x = rng.integers(0, 2, (1000, 32)), normal(rng, 32, True)
    taken_for_real = solve(A, *at_median(A, x))
    assert taken_for_real.trusted is False and "field=complex" in taken_for_real.warnings[0]
    result = solve(A, *at_median(A, x), field="complex")
    assert max(srer_db(result.x, x), srer_db(result.x.conj(), x)) > 20
    assert result.trusted and "conjugate" in result.notices[0]


def test_thresholds_that_are_amplitudes_are_named_where_they_vary():
    rng = np.random.default_rng(0)
    A, x, levels = normal(rng, (960, 16)), normal(rng, 16), rng.uniform(1.4, 5.4, 960)
    result = solve(A, np.abs(A @ x) > levels, levels)
    assert result.trusted is False and "amplitudes" in result.warnings[0]
    assert solve(A, np.abs(A @ x) > levels, levels**2).trusted


@pytest.mark.parametrize("side", [16, 15])
def test_centred_frames_are_read_if_stated_and_else_noticed(tmp_path, side):
    masks, x = MASKS[:, :side, :side], PICTURE[:side, :side]
    frames = np.fft.fftshift(light(masks, x), (1, 2))
    result = cut(tmp_path, frames, masks, solver="ml")
    assert result.trusted is False and "sensing.centred" in result.warnings[0]
    result = cut(tmp_path, frames, masks, {"centred": True}, solver="ml")
    assert srer(result, x) > 15 and result.trusted


def test_an_image_that_was_flattened_by_columns():
    image = camera()[100:340:20, 100:400:15] / 255
    A = normal(np.random.default_rng(0), (1200, 240))
    given = *at_median(A, image.ravel("F")), "auto"
    result = solve(A, *given, prior="tv", shape=(12, 20))
    assert result.trusted is False and "order=columns" in result.warnings[0]
    right = solve(A, *given, prior="tv", shape=(12, 20), order="columns")
    assert srer_db(right.x, image.ravel("F")) > srer_db(result.x, image.ravel("F")) + 1
    assert right.trusted
    assert solve(A, *at_median(A, image.ravel()), prior="tv", shape=(12, 20)).trusted


def test_oversampled_frames_are_solved_as_they_are(tmp_path):
    frames = np.fft.fftshift(light(MASKS[:6], frame=(32, 30)), (1, 2))
    result = cut(tmp_path, frames, MASKS[:6], {"centred": True})
    assert srer(result) > 19 and is_honest(result, srer(result))
    with pytest.raises(InputError, match="frames are 8 × 16, but the masks are 16 × 16"):
        cut(tmp_path, LIGHT[:, :8])


@pytest.mark.parametrize("prior", ["gaussian", "tv"])
def test_unlit_pixels_are_no_unknowns(tmp_path, prior):
    lit = np.pad(np.ones((12, 12), bool), 2)
    result = cut(tmp_path, light(MASKS * lit), MASKS * lit, prior=prior)
    found = srer_db(result.x[lit], PICTURE[lit])
    assert found > 20 and result.trusted and (result.unlit == ~lit).all()
    assert prior == "tv" or is_honest(result, found)


@pytest.mark.parametrize("detector", ["comparator", "linear"])
def test_a_beam_stop_is_found(tmp_path, detector):
    frames = np.fft.fftshift(LIGHT, (1, 2))
    frames[:, 6:11, 6:11] = 0
    described = instrument(tmp_path, MASKS, {"centred": True}, detector=detector)
    result = solve(described, frames, **{"binarise": "intensities"} if detector != "linear" else {})
    assert "25 pixels in rows 7 to 11, columns 7 to 11" in " ".join(result.notices)
    assert result.set_aside == 300 and is_honest(
        result, min(srer(result), result.predicted_srer_db)
    )
    assert srer(result) > 15


@pytest.mark.parametrize(
    ("frames", "masks", "words"),
    [
        (lambda frames: frames.swapaxes(1, 2), SMALL, "transposed"),
        (lambda frames: frames[:, ::-1], SMALL, "upside down"),
        (np.asarray, np.angle(SMALL), "radians"),
        (np.asarray, SMALL.conj(), "conjugated"),
        (lambda frames: frames[::-1], SMALL, "held-out bits"),
    ],
)
def test_a_misreading_is_named_and_not_adopted(tmp_path, frames, masks, words):
    result = cut(tmp_path, frames(light(SMALL, PICTURE[:8, :8])), masks)
    assert result.trusted is False and words in " ".join(result.warnings)
    assert srer(result, PICTURE[:8, :8]) < 3


def test_unstated_exposures_are_learnt(tmp_path):
    result = cut(tmp_path, LIGHT * np.geomspace(1, 10, 12)[:, None, None], solver="ml")
    assert "camera.exposure" in result.notices[0] and result.trusted
    assert (
        srer_db(result.x.ravel() * np.linalg.norm(GREY) / np.linalg.norm(result.x), PICTURE.ravel())
        > 15
    )


@pytest.mark.parametrize(
    "reading", [{"detector": "linear"}, {"binarise": "intensities", "bit_depth": 3}]
)
def test_an_unstated_curve_and_black_level_are_learnt(tmp_path, reading):
    result = solve(instrument(tmp_path, MASKS), 3 + LIGHT ** (1 / 2.2), solver="ml", **reading)
    black, gamma = re.search(r"level of ([\d.]+).*gamma of ([\d.]+)", result.notices[0]).groups()
    assert 2 < float(black) < 4.5 and 1.7 < float(gamma) < 2.7
    assert (
        srer_db(result.x.ravel() * np.linalg.norm(GREY) / np.linalg.norm(result.x), PICTURE.ravel())
        > 25
    )


def test_a_mask_of_the_opposite_sense_says_how_to_invert_it(bpr):
    is_good, frames = np.ones((8, 8), bool), light(SMALL, PICTURE[:8, :8])
    is_good[0, :3] = False
    np.savez(bpr.folder / "p.npz", y=frames, masked_fourier_masks=SMALL, good=is_good)
    command = "solve", "p.npz", "--binarise", "intensities", "--mask", "p.npz:good", "--strict"
    said = bpr(*command, "--out", "wrong", status=3).stderr
    assert "Warning: 95% of the readings are masked" in said and "Record" not in said
    assert said.count("Warning") == 1
    assert "must be the whole DFT" in bpr(*command, "--crop", "0:7,0:8", status=2).stderr
    assert "assumed" in bpr(*command, "--invert-mask").stdout


def test_a_sweep_over_a_file_of_masks_runs_what_its_labels_say(bpr):
    np.save(bpr.folder / "masks.npy", SMALL[:8, 0])
    config = "trials: 1\nsignal: {n: 8}\nfigures: none\nsolvers: [ml]\n"
    path = bpr.write("c.yaml", config + "sensing: {kind: masked-fourier, masks: masks.npy}")
    run(path, bpr.folder / "some", {"sensing.oversampling": [2, 8]}, quiet=True)
    assert bpr.results("some")[["oversampling", "m"]].to_numpy(float).tolist() == [[2, 16], [8, 64]]
    for count in (20, 50):
        with pytest.raises(InputError, match="has only 8"):
            load_experiment(path, [f"sensing.oversampling=[2, {count}]"])
    # Left out, it means all of them, also in a config that this or the last release filled in.
    filled = load_experiment(path).filled_in
    for text in (filled, filled.replace("centred: null", "oversampling: 20.0")):
        assert load_experiment(bpr.write("f.yaml", text)).grid.cells[0].columns["m"] == 64
