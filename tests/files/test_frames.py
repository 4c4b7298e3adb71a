import gzip
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.io import loadmat, savemat

from bpr_cli.core.errors import InputError
from bpr_cli.files.frames.reading import open_frames
from bpr_cli.files.frames.stack import FrameLayout
from bpr_cli.files.writing import write_float_tiff
from tests.files.test_arrays import mat73

RNG = np.random.default_rng(0)
DEEP = RNG.integers(0, 4096, (12, 5, 11), dtype=np.uint16)
GREY = (DEEP >> 4).astype(np.uint8)
BITS = (DEEP > 2000).astype(np.uint8)
SUMS = BITS.reshape(4, 3, 5, 11).sum(1, np.uint8)
SIZE = {"rows": 5, "columns": 11}


def read_frames(*arguments, **options):
    frames = open_frames(*arguments, **options)
    frames.values = frames.read()
    return frames


@pytest.fixture(autouse=True)
def _read_in_many_pieces(monkeypatch, request):
    if "whole_pieces" not in request.node.name:
        monkeypatch.setattr("bpr_cli.files.stored.PIECE_VALUES", 3)


def check(spec, expected, notice="", exposures=1, **layout):
    frames = read_frames(spec, len(expected), FrameLayout.parse(layout), exposures)
    assert_array_equal(frames.values, expected, strict=True)
    assert notice in " ".join(frames.notices)
    return frames


def refuse(spec, message, count=12, exposures=1, **layout):
    with pytest.raises(InputError, match=message):
        read_frames(spec, count, FrameLayout.parse(layout), exposures)


def save_folder(frames, pattern="frame{}.png", numbers=None):
    Path("d").mkdir(exist_ok=True)
    for number, frame in zip(numbers or range(1, len(frames) + 1), frames, strict=True):
        path = Path("d", pattern.format(number))
        np.save(path, frame) if path.suffix == ".npy" else Image.fromarray(frame).save(path)


def save_array(name, values):
    if name == "a.npy":
        np.save(name, values)
    elif name == "fortran.npy":
        np.save(name, np.asfortranarray(values))
    elif name == "a.npz":
        np.savez_compressed(name, stack=values, gain=2)
    elif name == "a.mat":
        savemat(name, {"stack": values, "gain": 2})
    elif name == "a.h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("run/stack", data=values, chunks=(2,) * values.ndim)
    else:
        with mat73(name) as file:
            file["stack"] = values.T
            file["stack"].attrs["MATLAB_class"] = np.bytes_(values.dtype.name)


ARRAYS = ["a.npy", "fortran.npy", "a.npz", "a.mat", "a.h5", "v73.mat"]


@pytest.mark.parametrize("stored", [GREY, DEEP, DEEP.astype("f4") / 7])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "lzw", "predictor": True},
        {"bigtiff": True, "byteorder": ">", "metadata": None},
        {"imagej": True},
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"ome": True},
        {"volumetric": True, "tile": (16, 16)},
    ],
)
def test_tiff(stored, options):
    tifffile.imwrite("a.tif", stored, **options)
    assert check("a.tif", stored).files == [Path("a.tif")]


@pytest.mark.parametrize("compression", [None, "group3", "group4", "packbits", "tiff_lzw"])
def test_one_bit_tiff(compression):
    first, *rest = (Image.fromarray(frame) for frame in BITS > 0)
    first.save("a.tif", save_all=True, append_images=rest, compression=compression)
    assert not check("a.tif", BITS).notices


@pytest.mark.parametrize(("stored", "white"), [(BITS > 0, 1), (GREY, 255)])
def test_min_is_white(stored, white):
    tifffile.imwrite("a.tif", stored, photometric="miniswhite")
    check("a.tif", stored.astype("u1"), "polarity: displayed")
    check("a.tif", white - stored.astype("u1"), polarity="displayed")


def test_colour_table():
    table = np.zeros((3, 256), np.uint16)
    table[:, 0] = 65535
    tifffile.imwrite("a.tif", BITS, colormap=table)
    check("a.tif", BITS, "colour table")
    check("a.tif", 255 * (1 - BITS), polarity="displayed")


def test_tiff_channels_and_thumbnails():
    tifffile.imwrite("a.tif", GREY[:4], photometric="rgb", planarconfig="separate")
    check("a.tif", GREY[:4])
    tifffile.imwrite("a.tif", np.stack([GREY] * 3, -1), photometric="rgb")
    tifffile.imwrite("a.tif", GREY[0, :2], append=True, subfiletype=1)
    check("a.tif", GREY, "one grey")
    tifffile.imwrite("a.tif", np.stack([GREY, GREY, BITS], -1), photometric="rgb")
    refuse("a.tif", "3 channels that differ")


def test_bad_tiff():
    tifffile.imwrite("a.tif", DEEP)
    refuse("a.tif", "holds 12 frames of 5 × 11, but the instrument takes 13", count=13)
    refuse("a.tif", "axis: last", count=11)
    refuse("a.tif", "photon counter", count=4)
    refuse("a.tif", "says 11 rows and 5 columns", rows=11, columns=5)
    refuse("a.tif:y", "Leave out ':y'")
    tifffile.imwrite("a.tif", DEEP[0, :4], append=True)
    refuse("a.tif", "mixed sizes: page 13 of a.tif is 4 × 11")


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"imagej": True, "truncate": 1}])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_cut_off_tiff(options, share, capfd):
    tifffile.imwrite("a.tif", DEEP, **options)
    content = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(content[: int(share * len(content))])
    refuse("a.tif", "cut off")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", ["png", "TIF", "pgm", "npy"])
@pytest.mark.parametrize("stored", [BITS > 0, GREY, DEEP])
def test_folder(suffix, stored):
    save_folder(stored, f"frame{{}}.{suffix}")
    for litter in ("Thumbs.db", ".DS_Store", f"._frame1.{suffix}", "notes.txt"):
        Path("d", litter).write_text("?")
    frames = check("d", BITS if stored.dtype == bool else stored, "left out notes.txt.")
    assert frames.files[9] == Path(f"d/frame10.{suffix}")


def test_netpbm_is_not_rescaled():
    Path("a.pgm").write_bytes(b"P5 11 5 4095\n" + DEEP[0].astype(">u2").tobytes())
    check("a.pgm", DEEP[:1])


def test_folder_names():
    save_folder(GREY, numbers=[1, 2, *range(4, 11), 20, 21, 22])
    check("d", GREY, "skips 3, 11 to 19")
    refuse("d", "takes 13.*skips 3", count=13)
    Image.fromarray(GREY[0]).save("d/dark.png")
    check("d", GREY, "left out dark.png")
    refuse("d", "12 files named like frame1.png, and also dark.png", count=13)
    Path("d/dark.png").rename("d/frame01.png")
    refuse("d", "both frame0?1.png and frame0?1.png", count=13)


def test_bad_folder():
    Path("d").mkdir()
    refuse("d", "no images")
    save_folder(GREY)
    Image.fromarray(DEEP[0]).save("d/frame7.png")
    refuse("d", "frame7.png holds uint16")
    Image.fromarray(GREY[0].T).save("d/frame7.png")
    refuse("d", "mixed sizes: d/frame7.png is 11 × 5")


@pytest.mark.parametrize("name", ARRAYS)
def test_arrays(name):
    save_array(name, DEEP)
    check(name, DEEP, "frames first")
    save_array(name, np.moveaxis(DEEP, 0, -1))
    check(name, DEEP, "frames last")
    refuse(name, "5 frames of 11 × 12 or 12 frames of 5 × 11, but .* takes 13", count=13)


def test_doubtful_axis():
    np.save("a.npy", DEEP[:11])
    refuse("a.npy", "may be first .* or last", count=11)
    check("a.npy", DEEP[:11], axis="first")
    check("a.npy", DEEP[:11], **SIZE)
    check("a.npy", np.moveaxis(DEEP[:11], -1, 0), axis="last")
    np.save("a.npy", DEEP[:4, :, :5])  # one of five square frames is missing
    refuse("a.npy", r"first \(4 frames of 5 × 5\)", count=5)


def test_other_shapes_and_types():
    np.save("a.npy", np.moveaxis(DEEP, 0, -1)[:, :, None].astype(">u2"))
    check("a.npy", DEEP)
    np.save("a.npy", DEEP * 1j)
    refuse("a.npy", "complex")
    np.save("a.npy", DEEP.ravel())
    refuse("a.npy", "three dimensions")


def test_size_is_judged_before_loading():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("y", (12, 10**5, 10**5), "u1", chunks=True)
    refuse("a.h5", "past the limit")


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize(
    ("shape", "notice"), [((12, 5, 11), "each row"), ((12, 55), "each frame"), (660, "no padding")]
)
def test_packed_bits(order, shape, notice):
    data = np.packbits(BITS.reshape(shape), axis=-1, bitorder=order)
    data.tofile("a.bin")
    np.save("a.npy", data)
    Path("a.bin.gz").write_bytes(gzip.compress(data.tobytes()))
    for name in ("a.bin", "a.bin.gz", "a.npy"):
        check(name, BITS, notice, packed=order, **SIZE)
        check(name, SUMS, exposures=3, packed=order, **SIZE)


def test_a_byte_per_pixel():
    GREY.tofile("a.raw")
    check("a.raw", GREY, packed="none", **SIZE)
    refuse("a.raw", "packed: none", packed="big", **SIZE)
    refuse("a.raw", "packed: little")


@pytest.mark.parametrize(
    ("length", "message"),
    [(117, "cut off"), (110, "11 whole frames"), (123, "header")],
)
def test_packed_file_of_the_wrong_length(length, message):
    Path("a.bin").write_bytes(bytes(length))
    refuse("a.bin", f"{length} bytes.*take 120.*{message}", packed="big", padding="rows", **SIZE)


def test_doubtful_padding():
    bits = BITS[:, :3, :7]
    np.packbits(bits, axis=-1).tofile("a.bin")
    refuse("a.bin", "'padding: rows'.* or 'padding: frames'", packed="big", rows=3, columns=7)
    check("a.bin", bits, packed="big", padding="rows", rows=3, columns=7)


def test_wrong_bit_order_in_whole_pieces():
    waves = np.sin(np.arange(64) / 3 + RNG.uniform(0, 7, (12, 64, 1))) > 0
    np.packbits(waves, bitorder="big").tofile("a.bin")
    assert not check("a.bin", waves.astype("u1"), packed="big", rows=64, columns=64).notices
    layout = FrameLayout(packed="little", rows=64, columns=64)
    assert "bit order looks wrong" in read_frames("a.bin", 12, layout).notices[0]


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 0, 2, 3), (2, 3, 1, 0), (2, 3, 0, 1)])
def test_exposures_on_their_own_axis(name, order):
    save_array(name, BITS.reshape(4, 3, 5, 11).transpose(order))
    check(name, SUMS, "sum of 3", exposures=3)


@pytest.mark.parametrize("stored", [BITS > 0, BITS * 255, BITS * 2.0 - 1])
def test_consecutive_exposures(stored):
    tifffile.imwrite("a.tif", stored)
    np.save("a.npy", np.moveaxis(stored, 0, -1))
    for name in ("a.tif", "a.npy"):
        check(name, SUMS, exposures=3)


def test_interleaved_exposures():
    scans = BITS.reshape(4, 3, 5, 11).swapaxes(0, 1)
    tifffile.imwrite("a.tif", scans, imagej=True)
    save_folder(scans.reshape(12, 5, 11), "{0[0]}_led{0[1]}.png", list(np.ndindex(3, 4)))
    tifffile.imwrite("b.tif", scans, photometric="minisblack")
    for name in ("a.tif", "b.tif", "d"):
        refuse(name, "3 groups of 4", count=4, exposures=3)
        layout = FrameLayout(exposures="interleaved")
        assert_array_equal(read_frames(name, 4, layout, 3).values, SUMS)


def test_counts_and_dead_exposures():
    np.save("a.npy", SUMS)
    check("a.npy", SUMS, "counts out of 3", exposures=3)
    np.save("a.npy", GREY)
    refuse("a.npy", "must be binary", count=4, exposures=3)
    stored, sums = BITS.astype(float), SUMS.astype("f4")
    stored[7, 1, 2] = sums[2, 1, 2] = np.nan
    np.save("a.npy", stored)
    check("a.npy", sums, exposures=3)


def test_a_long_stack_is_summed_in_whole_pieces_of_little_memory():
    Path("a.bin").write_bytes(b"\x0f" * (2 * 4096 * 128 * 16))  # 134 million pixels
    tracemalloc.start()
    frames = read_frames("a.bin", 2, FrameLayout(rows=128, columns=128, packed="big"), 4096)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(frames.values[1, 5, :8], [0] * 4 + [4096] * 4)
    assert peak < 40e6


def test_blood_smear_in_whole_pieces(outside_data):
    for name in ("bloodsmear_red.mat", "blood_aberration.mat"):
        path = str(outside_data / name)
        check(path, np.moveaxis(loadmat(path)["imlow_HDR"], -1, 0), "imlow_HDR")


def test_float_tiff():
    write_float_tiff(Path("a.tif"), DEEP[0] / 7, 0.46125e-6)
    with Image.open("a.tif") as image:
        assert_array_equal(np.asarray(image), (DEEP[0] / 7).astype("f4"), strict=True)
        assert "ImageJ=" in image.tag_v2[270] and "unit=micron" in image.tag_v2[270]
        assert float(image.tag_v2[282]) == pytest.approx(1 / 0.46125)
