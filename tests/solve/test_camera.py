"""The camera section and --bit-depth: stored values give what the intensities give."""

import numpy as np
import pytest
import tifffile

from bpr_cli import InputError, load_instrument, solve
from bpr_cli.core.recovery.arguments import as_dataset
from tests.microscope.slides import photographed
from tests.solve.masks import instrument, light, phase_masks, srer

MASKS = phase_masks()
LIGHT = light(MASKS)
TIMES = np.geomspace(1, 30, 12)
DARK = np.random.default_rng(0).uniform(90, 110, (16, 16))


def stored(black=100.0, gamma=2.2):
    return (LIGHT * TIMES[:, None, None]) ** (1 / gamma) + black


def dataset(folder, frames, threshold=None, camera=None, detector="comparator", **cutting):
    described = instrument(folder, MASKS, camera=camera or {}, detector=detector)
    return as_dataset(described, frames, threshold, None, **cutting)


@pytest.mark.parametrize("black", ["number", "dark.npy", "dark.tif"])
def test_a_stated_camera_gives_the_bits_and_levels_of_the_intensities(tmp_path, black):
    np.save(tmp_path / "dark.npy", DARK)
    tifffile.imwrite(tmp_path / "dark.tif", DARK)
    np.savetxt(tmp_path / "times.csv", TIMES, header="exposure", comments="")
    frames = stored(100 if black == "number" else DARK)
    camera = {"gamma": 2.2, "exposure": tmp_path / "times.csv"}
    camera["black"] = 100 if black == "number" else tmp_path / black
    clean = dataset(tmp_path, LIGHT, binarise="intensities")
    found = dataset(tmp_path, frames, camera=camera, binarise="intensities")
    np.testing.assert_array_equal(found.readings, clean.readings)
    np.testing.assert_allclose(found.levels, clean.levels, 1e-3)
    assert clean.response.unstated == {"black", "gamma", "exposure"} and not found.response.unstated

    bits = dataset(tmp_path, frames > 120, 120, camera)
    assert ((LIGHT.reshape(-1, 1) > bits.levels) == (bits.readings > 0)).all()
    linear = dataset(tmp_path, frames, camera=camera, detector="linear")
    np.testing.assert_allclose((linear.readings * linear.levels).ravel(), LIGHT.ravel(), 1e-6)


def test_srgb_is_undone(tmp_path):
    share = (LIGHT / LIGHT.max()).clip(1e-6)
    curve = np.where(share > 0.0031308, 1.055 * share ** (1 / 2.4) - 0.055, 12.92 * share)
    found = dataset(tmp_path, 255 * curve, camera={"gamma": "srgb"}, detector="linear")
    np.testing.assert_allclose(found.readings.ravel(), 255 * share.ravel(), 1e-4)


def test_the_spelling_of_bits_does_not_set_the_full_scale_of_srgb(tmp_path):
    plain, wide = (
        dataset(tmp_path, (LIGHT > 50) * one, 120, {"gamma": "srgb"}) for one in (1, 65535)
    )
    np.testing.assert_array_equal(wide.levels, plain.levels)


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_saturated_value_says_at_least_this(tmp_path, is_stated):
    top = np.quantile(LIGHT, 0.7)
    camera = {"saturation": top} if is_stated else {}
    described = instrument(tmp_path, MASKS, detector="linear", camera=camera)
    result = solve(described, LIGHT.clip(max=top), solver="ml")
    assert srer(result) > 50 and result.trusted


def test_dividing_out_shading_leaves_saturated_readings_saturated():
    case = photographed(48, 3, defocus=110e-6, upsampling=2)
    frames, top = case.frames.copy(), np.quantile(case.frames, 0.9)
    frames[1] *= np.linspace(2, 0.5, 48)
    detector = {"kind": "linear", "saturation": top}
    described = load_instrument({"sensing": case.sensing, "detector": detector})
    tile = as_dataset(described, frames.clip(max=top), None, None, tile=40)
    assert "divided out" in tile.notices[0]
    assert (tile.readings[(frames[:, :40, :40] >= top).ravel()] == top).all()


def test_each_bit_of_depth_gains(tmp_path):
    described = instrument(tmp_path, MASKS)
    one, two, four = (
        solve(described, LIGHT, solver="ml", binarise="intensities", bit_depth=k, check=k > 1)
        for k in (1, 2, 4)
    )
    assert 15 < srer(one) < srer(two) - 4 < srer(four) - 10 and two.trusted and four.trusted
    counts = np.bincount(
        dataset(tmp_path, LIGHT, binarise="intensities", bit_depth=3).readings[:, 0].astype(int)
    )
    assert counts.tolist() == [LIGHT.size // 8] * 8


def test_columns_are_cut_at_their_own_quantiles(bpr, problem):
    A, _, _, x = problem
    signals = np.column_stack([x, 5 * x[::-1]])
    np.savez(bpr.folder / "d.npz", A=A, y=np.abs(A @ signals), x=signals)
    bpr("solve", "d.npz", "--binarise", "amplitudes", "--bit-depth", 3, "--out", "out", "--strict")
    error = np.abs(np.load(bpr.folder / "out" / "estimate.npy")) - np.abs(signals)
    assert (np.linalg.norm(error, axis=0) < 0.01 * np.linalg.norm(signals, axis=0)).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"camera": {"exposure": [1, 2]}}, "camera.exposure has 2 values.*12"),
        ({"camera": {"exposure": [0] * 12}}, "camera.exposure: it is 0"),
        ({"camera": {"black": 1e9}}, "camera.black is 1e.09, and most values of y"),
        ({"camera": {"black": 9, "saturation": 5}}, "saturation: is not above"),
        ({"camera": {"gamma": "steep"}}, "camera.gamma.*srgb"),
        ({"camera": {"bayer": "rggb"}}, "needs camera.channel"),
        ({"camera": {"blak": 1}}, "Did you mean 'black'"),
        ({"camera": {"gamma": 2}, "binarise": "amplitudes"}, "would raise them again"),
        ({"detector": "linear", "binarise": None, "frames": LIGHT > 50}, "holds bits"),
        ({"bit_depth": 2.0}, "a whole number"),
        ({"bit_depth": 9}, "1 to 8.*linear"),
        ({"bit_depth": 2, "threshold": 3}, "leave out the threshold"),
        ({"bit_depth": 2, "binarise": None}, "add --binarise"),
        ({"camera": {"gamma": 2}, "binarise": None, "frames": LIGHT > 50}, "no threshold"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        dataset(tmp_path, **{"frames": LIGHT, "binarise": "intensities"} | arguments)


def test_a_dark_frame_is_refused_for_bins(tmp_path):
    np.save(tmp_path / "dark.npy", DARK)
    camera, detector = {"black": tmp_path / "dark.npy"}, {"kind": "quantiser", "edges": [9, 99]}
    with pytest.raises(InputError, match=r"camera\.black describes stored values"):
        dataset(tmp_path, np.digitize(LIGHT, [9, 99]), camera=camera, detector=detector)


def test_python_gives_what_the_command_writes(bpr):
    np.save(bpr.folder / "frames.npy", stored())
    camera = {"black": 100, "gamma": 2.2, "exposure": TIMES.tolist()}
    described = instrument(bpr.folder, MASKS, camera=camera)
    bpr.write("i.yaml", f"sensing: {{kind: masked-fourier, masks: masks.npy}}\ncamera: {camera}")
    flags = "--bits", "frames.npy", "--binarise", "intensities", "--out", "out"
    bpr("solve", "--instrument", "i.yaml", *flags, "--solver", "ml", "--strict")
    result = solve(described, stored(), solver="ml", binarise="intensities", check=False)
    np.testing.assert_allclose(result.x, np.load(bpr.folder / "out" / "estimate.npy"), atol=1e-4)
    assert srer(result) > 15
    empty = bpr("solve", "--instrument", bpr.write("e.yaml", "# nothing\n"), *flags, status=2)
    assert "e.yaml: it is empty" in empty.stderr


def test_what_is_skipped_in_a_dark_frame_is_told(bpr):
    np.save(bpr.folder / "frames.npy", stored(DARK, 1))
    np.save(bpr.folder / "masks.npy", MASKS)
    np.savetxt(bpr.folder / "dark.csv", DARK, delimiter=",", header="Dark frame", comments="")
    bpr.write(
        "i.yaml", "sensing: {kind: masked-fourier, masks: masks.npy}\ncamera: {black: dark.csv}"
    )
    flags = "--bits", "frames.npy", "--binarise", "intensities", "--set", "check=false"
    told = bpr("solve", "--instrument", "i.yaml", *flags, "--solver", "ml").stderr
    assert "dark.csv" in told and "skipped" in told, told
