"""A wide field: crops, tiles and their joining, through the real command."""

import json
import os
import pickle
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml

from bpr_cli import InputError, load_instrument, solve
from bpr_cli.config.instrument import InstrumentFile
from bpr_cli.config.loading import Flags, Measurements
from bpr_cli.core.dataset.field_of_view import FieldOfView
from bpr_cli.core.dataset.recording import Given, Recording
from bpr_cli.core.numerics.mosaic import Mosaic
from bpr_cli.core.recovery.arguments import as_dataset
from bpr_cli.runs.steps import Outcomes
from tests.conftest import wait_for
from tests.microscope.instrument import OPTICS, cut, specimen
from tests.microscope.slides import MARGIN, photographed

SIDE, TILE, ZOOM = 72, 32, 2
QUICK = "--solver", "fpm", "--set", "refine=false", "--set", "iterations=30"
OPTIONS = {"solver": "fpm", "refine": False, "iterations": 30}
SOLVE = "solve", "--instrument", "scope.yaml", "--bits", "camera", "--set", f"tile={TILE}", *QUICK


def partly_clear(side):
    """Clear glass under the first column of tiles."""
    slide = specimen(side=side)
    slide[:, : (MARGIN + TILE + 4) * ZOOM] = 1
    return slide


@pytest.fixture(scope="module")
def case():
    """Two rows of three tiles, about the optical axis."""
    square = photographed(SIDE, 5, upsampling=ZOOM, slide=partly_clear, height=0.07)
    return replace(square, frames=square.frames[:, 10:-10], truth=square.truth[20:-20])


@pytest.fixture
def counts(bpr, case, monkeypatch):
    """What a camera saved in a folder, beside an instrument file."""
    monkeypatch.chdir(bpr.folder)
    bpr.write("scope.yaml", yaml.safe_dump({"sensing": case.sensing}))
    counts = np.random.default_rng(0).poisson(4000 * case.frames).astype(np.uint16)
    os.mkdir("camera")
    for k, frame in enumerate(counts):
        tifffile.imwrite(f"camera/led_{k + 1}.tif", frame)
    return counts


def load(*overrides, **flags):
    flags = {"bits": "camera", "binarise": "intensities"} | flags
    described = InstrumentFile(Path("scope.yaml"), overrides)
    return Measurements(described, Flags(**flags))


def test_tiles_with_their_own_phases_and_gains_join_without_a_seam():
    mosaic, truth = Mosaic((slice(5, 105), slice(0, 70)), 32), specimen(side=200)[:, :140]
    rng = np.random.default_rng(0)
    factors = np.exp(0.2 * rng.standard_normal(12) + 0.5j * rng.standard_normal(12))

    def picture(j):
        rows, columns = mosaic.regions[j]
        return truth[2 * rows.start - 10 :, 2 * columns.start :][:64, :64] * factors[j]

    assert mosaic.grid == (4, 3)
    ratio = mosaic.join(picture, has_scale=False) / truth
    assert ratio.std() < 0.2 * factors.std()  # each tile keeps a little of its own
    assert max(np.abs(np.diff(ratio, axis=axis)).max() for axis in (0, 1)) < 0.01
    filled = mosaic.join(lambda j: np.full((64, 64), 7j * (j != 4)), has_scale=True)
    np.testing.assert_allclose(filled, 7j, atol=1e-4)


def test_a_folder_becomes_one_picture_and_clear_glass_is_no_failure(bpr, case, counts):
    done = bpr(*SOLVE, "--binarise", "intensities", "--jobs", 2, "--out", "out", "--strict")
    assert "6/6 tiles" in done.stderr
    estimate = np.load("out/estimate.npy")
    assert case.detail(estimate) > 5
    details = json.loads((bpr.folder / "out" / "solve.json").read_text())
    assert [tile["state"] for tile in details["tiles"]] == ["empty", "trusted", "trusted"] * 2
    with tifffile.TiffFile("out/phase.tif") as file:
        np.testing.assert_allclose(file.asarray(), np.angle(estimate), atol=1e-6)
        assert file.pages[0].resolution[0] == pytest.approx(ZOOM / 1.845)
    assert (bpr.folder / "out" / "report.html").read_text().count("<img") == 5
    assert not list((bpr.folder / "out").glob("tiles-*"))

    result = solve(
        load_instrument("scope.yaml"), counts, tile=TILE, binarise="intensities", **OPTIONS
    )
    np.testing.assert_array_equal(result.x, estimate)

    tifffile.imwrite("camera/led_1.tif", np.pad(counts[0, 1:], ((1, 0), (0, 0))))
    refused = bpr(*SOLVE, "--binarise", "intensities", "--out", "out", status=2)
    assert "different result" in refused.stderr


def test_finished_tiles_outlive_a_kill_and_a_damaged_one_is_solved_again(bpr, case, counts):
    bits, levels = cut(case.frames)
    bits[:, :TILE, :TILE] = np.nan
    np.save("bits.npy", bits)
    np.save("levels.npy", levels)
    arguments = *SOLVE, "--bits", "bits.npy", "--threshold", "levels.npy", "-j", 1, "--out", "out"
    arguments += "--set", "check=false"
    running = bpr.start(*arguments)
    wait_for(lambda: len(list(bpr.folder.glob("out/tiles-*/tile-*"))) >= 2)
    os.killpg(running.pid, signal.SIGKILL)
    running.communicate()
    # A tile that is kept is not solved again, so a mark on it shows in the result.
    marked, damaged, *_ = sorted(bpr.folder.glob("out/tiles-*/tile-*"))
    kept = pickle.loads(marked.read_bytes())
    object.__setattr__(kept, "seconds", 1e6)
    marked.write_bytes(pickle.dumps(kept))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert "kept from before" in bpr(*arguments).stderr
    details = json.loads((bpr.folder / "out" / "solve.json").read_text())
    assert details["seconds"] > 1e6 and details["tiles"][0]["state"] == "empty"
    unbroken = solve(load_instrument("scope.yaml"), bits, levels, tile=TILE, check=False, **OPTIONS)
    np.testing.assert_array_equal(unbroken.x, np.load("out/estimate.npy"))


def test_a_tile_that_fails_is_named_with_its_warnings(case):
    frames = case.frames[:, 10:42].copy()
    frames[..., 52:] = frames[::-1, :, 52:]
    scope = load_instrument({"sensing": case.sensing})
    result = solve(scope, frames, solver="qfp", binarise="intensities", tile=TILE)
    assert result.trusted is False and "tiles did not pass the checks" in result.warnings[0]
    assert result.warnings[1].startswith(f"Tile {result.tiles.pilot + 1} (rows 0:32")


def test_a_kept_file_cannot_name_code_to_run(tmp_path):
    (tmp_path / "tile-1").write_bytes(pickle.dumps(print))
    with pytest.raises(pickle.UnpicklingError, match="not data"):
        Outcomes("tile", {0: ()}, tmp_path)[0]


def test_a_crop_cuts_all_that_has_a_frames_shape(case, counts):
    rng, region = np.random.default_rng(0), np.s_[..., 8:40, 32:72]
    arrays = {
        "frames": counts,
        "levels": np.median(counts, axis=(1, 2), keepdims=True) + 20 + rng.random(counts.shape),
        "mask": rng.random(counts.shape[1:]) < 0.1,
        "dark": 20 * rng.random(counts.shape[1:]),
    }
    for name, values in arrays.items():
        np.save(f"{name}.npy", values)
        np.save(f"cut-{name}.npy", values[region])
    np.save("truth.npy", case.truth)

    def loaded(p, **flags):
        files = {"bits": f"{p}frames.npy", "threshold": f"{p}levels.npy", "mask": f"{p}mask.npy"}
        return load(f"camera.black={p}dark.npy", **files, **flags)

    cropped, clean = loaded("", crop="8:40,-40:", truth="truth.npy"), loaded("cut-").dataset
    np.testing.assert_array_equal(cropped.dataset.readings, clean.readings)
    np.testing.assert_array_equal(cropped.dataset.levels, clean.levels)
    np.testing.assert_array_equal(cropped.truth.ravel(), case.truth[16:80, 64:].ravel())
    np.testing.assert_array_equal(
        cropped.dataset.operator.optics.sines, clean.operator.optics.sines
    )


@pytest.mark.parametrize(
    ("overrides", "flags", "words"),
    [
        ([], {"crop": "0:80,0:32"}, "0:80,0:32: the rows reach outside .* 52 × 72"),
        ([], {"crop": "0:32,40:8"}, "the columns hold nothing"),
        ([], {"crop": "32x32"}, "give ROW0:ROW1,COLUMN0:COLUMN1"),
        ([], {"tile": "4"}, "^tile: 4 is out of range"),
        ([], {"tile": "big"}, "^tile: 'big' is not valid"),
        ([], {"tile": "32", "threshold": "1e9"}, "all the same"),
        (["sensing.leds={rings: [1, 8, 12], pitch: 4e-3, height: 0.07}"], {}, "25 .* takes 21"),
    ],
)
def test_bad_input_gives_the_numbers_that_disagree(counts, overrides, flags, words):
    with pytest.raises(InputError, match=words):
        load(*overrides, **flags)


def test_what_cannot_be_tiled_or_cropped_says_so(bpr):
    A = np.random.default_rng(0).standard_normal((40, 4))
    np.savez(bpr.folder / "d.npz", A=A, y=A[:, 0] ** 2 > 0.4)
    assert "--crop" in bpr("solve", "d.npz", "--crop", "0:2,0:2", status=2).stderr
    assert "tiles" in bpr("solve", "d.npz", "--set", "tile=32", status=2).stderr


def test_a_field_far_past_the_limit_of_one_solve_is_read_only_in_tiles():
    """300 frames of 2,500 × 2,500, which would be 15 GB as floats."""
    leds = {"rows": 15, "columns": 20, "pitch": 4e-3, "height": 0.1}
    setup = load_instrument({"sensing": {"kind": "fourier-ptychography", **OPTICS, "leds": leds}})
    rng, read = np.random.default_rng(0), []

    def frames(region, label):
        read.append([span.stop - span.start for span in region])
        return rng.integers(2, size=(300, *read[-1])).astype(float), []

    recording = Recording(setup, "y", None, Given("threshold", np.ones((1, 1, 1))))
    view = FieldOfView(recording, (300, 2500, 2500), frames)
    assert view.dataset().picture_shape == (7500, 7500) and read == [[198, 198]]
    with pytest.raises(InputError, match=r"limit of 67,108,864 readings.*tile=auto"):
        view.dataset("none")
    with pytest.raises(InputError, match="27000 × 27000, past the limit of 536,870,912 pixels"):
        FieldOfView(recording, (300, 9000, 9000), frames).dataset(32)


def test_shading_is_divided_out_of_a_tile_and_even_light_is_left_alone():
    case = photographed(96, 3, defocus=110e-6, upsampling=2)
    exposures = np.linspace(1, 5, 9)[:, None, None]
    setup = load_instrument({"sensing": case.sensing, "camera": {"exposure": exposures.ravel()}})

    def tile(frames):
        stored = frames * exposures
        return as_dataset(setup, stored, None, None, binarise="intensities", tile=80)

    shaded = case.frames.copy()
    shaded[1] *= np.linspace(1, 0.35, 96)
    even, evened = tile(case.frames), tile(shaded)
    bits, plain = (cut(frames[:, :80, :80])[0] for frames in (case.frames, shaded))
    np.testing.assert_array_equal(even.readings.ravel(), bits.ravel())
    assert "divided out" in evened.notices[0]
    wrong = (evened.readings.reshape(bits.shape) != bits)[1].mean()
    assert wrong < (plain != bits)[1].mean() / 2
    np.testing.assert_allclose(evened.levels, even.levels, rtol=0.1)
