import json
import re

import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image

from bpr_cli import load_instrument
from bpr_cli.config.experiment import load_experiment
from bpr_cli.config.instrument import InstrumentFile
from bpr_cli.config.loading import Flags, Measurements
from bpr_cli.core.errors import InputError
from bpr_cli.core.vectors import gaussian, srer_db
from tests.conftest import ROOT
from tests.microscope.instrument import LEDS, OPTICS, cut, intensities, microscope, specimen

INSTRUMENTS = {"kind": "fourier-ptychography", **OPTICS, "leds": LEDS}
IMAGE = {"kind": "image", "size": 72, "patch": "none", "phase": "cell", "darkest": 80}
TRUTH = specimen()
LIGHT = intensities(microscope(), TRUTH)
BITS, LEVELS = cut(LIGHT)
QUICK = "--solver", "fpm", "--set", "refine=false", "--set", "iterations=9"


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A folder with an instrument file, its frames and their thresholds."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scope.yaml").write_text(yaml.safe_dump({"sensing": INSTRUMENTS}))
    tifffile.imwrite("frames.tif", BITS > 0, photometric="minisblack")
    np.savetxt("levels.csv", LEVELS)
    return tmp_path


def load(lab, *overrides, **flags):
    flags = {"bits": "frames.tif", "threshold": "levels.csv"} | flags
    described = InstrumentFile(lab / "scope.yaml", overrides)
    return Measurements(described, Flags(**flags)).dataset


def test_frames_become_a_picture(bpr, lab):
    arguments = "solve", "--instrument", "scope.yaml", "--threshold", "levels.csv", "--strict"
    done = bpr(*arguments, "--bits", "frames.tif", "--out", "out")
    assert "fpm (chosen by auto)" in done.stdout and "100/100" in done.stderr
    estimate = np.load(lab / "out" / "estimate.npy")
    assert estimate.shape == TRUTH.shape and srer_db(estimate, TRUTH) > 25
    for name, part in (("amplitude", np.abs), ("phase", np.angle)):
        with tifffile.TiffFile(lab / "out" / f"{name}.tif") as file:
            np.testing.assert_allclose(file.asarray(), part(estimate), atol=1e-6)
            assert file.pages[0].resolution[0] == pytest.approx(1 / 0.6)
    details = json.loads((lab / "out" / "solve.json").read_text())
    assert details["trusted"] and len(details["frames"]) == 25 and details["refinements"] == {}
    assert (lab / "out" / "report.html").read_text().count("<img") == 3

    np.save("turned.npy", BITS.transpose(0, 2, 1))
    assert "transposed" in bpr(*arguments, "--bits", "turned.npy", *QUICK, status=3).stderr
    refused = bpr(*arguments, "--bits", "frames.tif", "--set", "sensing.pixel=1.8", status=2)
    assert "metres" in refused.stderr and not (lab / "results" / "solve-frames").exists()


@pytest.mark.parametrize(
    ("detector", "suffix"),
    [("comparator", "mat"), ("quantiser", "npz"), ({"kind": "photon", "frames": 50}, "h5")],
)
def test_one_description_serves_to_simulate_and_to_solve(bpr, detector, suffix):
    config = {"signal": IMAGE, "sensing": INSTRUMENTS, "detector": detector, "solvers": ["auto"]}
    bpr.write("c.yaml", yaml.safe_dump(config))
    bpr("simulate", "c.yaml", "--out", f"s.{suffix}")
    described = ("--instrument", "c.yaml") if suffix == "mat" else ()
    bpr("solve", f"s.{suffix}", *described, *QUICK, "--out", "out", "--strict")
    assert json.loads((bpr.folder / "out" / "solve.json").read_text())["srer_db"] > 18


def test_the_leds_sweep_and_the_filled_in_config_means_the_same(tmp_path):
    sensing = INSTRUMENTS | {"leds": LEDS | {"pitch": [4e-3, 5e-3]}}
    path = tmp_path / "c.yaml"
    path.write_text(yaml.safe_dump({"signal": IMAGE, "sensing": sensing, "solvers": ["qfp"]}))
    first = load_experiment(path, ["sensing.leds.rows=3"])
    assert [cell.columns["sensing.leds.pitch"] for cell in first.grid.cells] == [4e-3, 5e-3]
    path.write_text(first.filled_in)
    for old, new in zip(first.grid.cells, load_experiment(path).grid.cells, strict=True):
        assert (
            old.scenario.sensing == new.scenario.sensing and new.scenario.sensing.frame_count == 15
        )


def test_a_users_own_masks_are_solved_without_a_matrix(bpr):
    rng = np.random.default_rng(0)
    masks, x = np.exp(2j * np.pi * rng.random((20, 10, 12))), gaussian(rng, (10, 12), True)
    np.savez(bpr.folder / "lab.npz", masks=masks, light=np.abs(np.fft.fft2(masks * x)) ** 2)
    bpr.write("masks.yaml", "sensing: {kind: masked-fourier, masks: lab.npz}")
    frames = "--bits", "lab.npz:light", "--binarise", "intensities"
    bpr("solve", "--instrument", "masks.yaml", *frames, "--set", "check=false", "--out", "out")
    assert srer_db(np.load(bpr.folder / "out" / "estimate.npy"), x) > 15


def test_every_form_of_threshold_and_illumination_means_the_same(lab):
    plain, each = load(lab), np.broadcast_to(LEVELS[:, None, None], BITS.shape)
    np.save("first.npy", each)
    np.save("last.npy", each.transpose(1, 2, 0))
    tifffile.imwrite("pages.tif", each, photometric="minisblack")
    for spec in ("first.npy", "last.npy", "pages.tif"):
        np.testing.assert_array_equal(load(lab, threshold=spec).levels, plain.levels)
    assert (load(lab, threshold="0.5").levels == 0.5).all()

    np.save("recorded.npy", np.sqrt(LIGHT))
    recorded = load(lab, bits="recorded.npy", threshold=None, binarise="amplitudes")
    np.testing.assert_array_equal(recorded.readings, plain.readings)
    np.testing.assert_allclose(recorded.levels, plain.levels, rtol=1e-4)

    np.savetxt("angles.csv", plain.operator.optics.sines, delimiter=",", header="x,y", comments="")
    listed = load(lab, "sensing.leds=", "sensing.illumination=angles.csv")
    np.testing.assert_allclose(listed.operator.optics.sines, plain.operator.optics.sines)


def test_masks_and_markers_leave_readings_out(lab):
    bad = np.zeros(BITS.shape[1:], bool)
    bad[3, 5] = True
    Image.fromarray(bad).save("one.png")
    np.savetxt("one.csv", bad, "%d", ",")
    np.save("all.npy", np.broadcast_to(bad, BITS.shape))
    np.save("counts.npy", np.where(bad, 2**32 - 1, LIGHT * 1e6).astype(np.uint32))
    loaded = [load(lab, mask=name) for name in ("one.png", "one.csv", "all.npy")]
    loaded.append(load(lab, bits="counts.npy", threshold=None, binarise="intensities"))
    for data in loaded:
        assert (np.isnan(data.readings).reshape(BITS.shape) == bad).all()


def test_a_photon_counters_exposures_are_summed_and_its_gain_may_differ_by_frame(lab):
    clicks = np.random.default_rng(0).random((25, 3, 32, 32)) < 0.4
    np.save("clicks.npy", clicks.reshape(75, 32, 32))
    np.savetxt("gains.csv", 1 / LEVELS)
    photon = "detector=photon", "detector.frames=3", "detector.gain=gains.csv"
    data = load(lab, *photon, bits="clicks.npy", threshold=None)
    np.testing.assert_array_equal(data.readings.ravel(), clicks.sum(axis=1).ravel())
    np.testing.assert_allclose(data.levels, load(lab).levels)


@pytest.mark.parametrize(
    ("overrides", "flags", "words"),
    [
        (["sensing.leds.rows=7"], {}, "25 frames of 32 × 32, but the instrument takes 35"),
        (["sensing.wavelength=630"], {}, "sensing.wavelength: 630 m .* nanometres"),
        (["sensing.pixel=1.8e-3"], {}, "sensing.pixel: .* in metres"),
        (["sensing.defocus=-55"], {}, "sensing.defocus: .* in metres"),
        (["sensing.leds.pitch=4"], {}, "sensing.leds.pitch: .* millimetres"),
        (["sensing.leds.height=90"], {}, "sensing.leds.height: .* millimetres"),
        (["sensing.leds.offset_x=0.65"], {}, "sensing.leds.offset_x: .* millimetres"),
        (["sensing.leds.offset_x=0.05"], {}, "no LED lies within the NA"),
        (["sensing.pixel=6.5e-6"], {}, "too coarse .* at most .* 3.15e-06 m"),
        (["sensing.upsampling=1"], {}, "too small .* at least 2"),
        (["sensing.leds.pich=1"], {}, "Did you mean 'pitch'"),
        (["sensing.leds="], {}, "sensing.leds: is required"),
        (["sensing.leds=", "sensing.illumination=levels.csv"], {}, "two real columns"),
        (["sensing=gaussian"], {}, "does not say how the readings were taken"),
        (["detector=photon"], {}, "levels.csv: .*photon.*no threshold"),
        ([], {"threshold": None}, "need their thresholds"),
        ([], {"threshold": "short.csv"}, "one threshold per frame .25."),
        ([], {"mask": "short.csv"}, "one mask value per frame"),
        ([], {"matrix": "levels.csv"}, "stands in for it"),
        ([], {"truth": "levels.csv"}, "picture is 96 × 96"),
    ],
)
def test_bad_input_names_its_cause(lab, overrides, flags, words):
    np.savetxt("short.csv", LEVELS[:-1])
    with pytest.raises(InputError, match=words):
        load(lab, *overrides, **flags)


def test_a_stack_past_the_limit_is_refused():
    with pytest.raises(InputError, match="past the limit of 67,108,864 readings"):
        microscope(frame=(2048, 2048))


def test_the_blood_smear_is_refined_and_trusted(bpr, outside_data):
    from scipy.io import loadmat

    frames = loadmat(outside_data / "bloodsmear_red.mat")["imlow_HDR"][40:88, 40:88, :49]
    np.save(bpr.folder / "crop.npy", frames)
    leds = {"rows": 7, "columns": 7, "pitch": 4e-3, "height": 90.88e-3}
    sensing = INSTRUMENTS | {"pixel": 1.845e-6, "defocus": -55e-6, "leds": leds}
    bpr.write("red.yaml", yaml.safe_dump({"sensing": sensing}))
    frames = "--bits", "crop.npy", "--binarise", "amplitudes"
    bpr("solve", "--instrument", "red.yaml", *frames, "--out", "out", "--strict")
    details = json.loads((bpr.folder / "out" / "solve.json").read_text())
    assert details["holdout_accuracy"] > 0.8 and details["refinements"]["defocus"] > 1e-5


def test_the_manuals_instrument_files_are_read(tmp_path):
    np.save(tmp_path / "masks.npy", np.ones((4, 8, 8)))
    pages = (ROOT / "docs" / f"{name}.md" for name in ("microscope", "own-data"))
    page = "".join(path.read_text("utf-8") for path in pages)
    counts = []
    for text in re.findall(r"^```yaml\n(.*?)^```", page, re.M | re.S):
        (tmp_path / "i.yaml").write_text(text)
        counts.append(load_instrument(tmp_path / "i.yaml").instrument.frame_count)
    assert counts == [225, 4]
