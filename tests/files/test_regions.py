"""Frames as cameras give them: large, in colour, as a mosaic, or in raw files of their own."""

import gzip
import pickle
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy.io import savemat

from bpr_cli.core.errors import InputError
from bpr_cli.files.frames.reading import open_frames
from bpr_cli.files.frames.stack import FrameLayout
from tests.files.test_frames import ARRAYS, save_array, save_folder

RGB = np.random.default_rng(1).integers(0, 256, (6, 37, 43, 3), dtype=np.uint8)
GREY = RGB[..., 1].copy()
BITS = GREY >> 7
RAW = {"rows": 37, "columns": 43, "packed": "big"}
NO_SKIP = {"header": 0, "trailer": 0}


def check(spec, expected, layout=None, **options):
    """The whole stack, and regions of it as a worker in another folder reads them."""
    frames = open_frames(spec, len(expected), FrameLayout.parse(layout or {}), **options)
    assert frames.shape == expected.shape
    assert_array_equal(frames.read(), expected, strict=True)
    sent = pickle.dumps(frames)
    assert len(sent) < 3000
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("..")
        patch.setattr("bpr_cli.files.stored.PIECE_VALUES", 200)
        for window in (np.s_[5:18, 9:35], np.s_[-1:, 17:], np.s_[:, :1]):
            assert_array_equal(pickle.loads(sent).read(*window), expected[:, *window], strict=True)
    return " ".join(frames.notices)


def refuse(spec, message, layout=None, count=6, **options):
    with pytest.raises(InputError, match=message):
        open_frames(spec, count, FrameLayout.parse(layout or {}), **options).read()


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 3, 1, 2), (1, 2, 3, 0)])
def test_arrays_in_colour(name, order):
    save_array(name, RGB.transpose(order))
    check(name, GREY, channel="green")
    refuse(name, "camera.channel")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rowsperstrip": 4, "compression": "zlib", "predictor": True},
        {"tile": (16, 16), "compression": "lzw"},
        {"tile": (2, 16, 16), "volumetric": True},
        {"ome": True},
    ],
)
@pytest.mark.parametrize("is_planar", [False, True])
def test_tiff_in_colour(options, is_planar):
    planes = np.moveaxis(RGB, -1, 0 if "volumetric" in options else 1)
    stored, config = (planes, "separate") if is_planar else (RGB, "contig")
    tifffile.imwrite("a.tif", stored, photometric="rgb", planarconfig=config, **options)
    check("a.tif", RGB[..., 2], channel="blue")
    refuse("a.tif", "camera.channel")


def test_channels_as_pages():
    stored = np.moveaxis(RGB, -1, 1).astype("u2")
    tifffile.imwrite("a.tif", stored, imagej=True, metadata={"axes": "TCYX"})
    assert "channel 1 of 3 is red" in check("a.tif", stored[:, 0], channel="red")
    refuse("a.tif", "camera.channel")


@pytest.mark.parametrize("suffix", ["png", "bmp", "ppm", "tif", "npy"])
def test_folder_in_colour(suffix):
    save_folder(RGB, f"frame{{}}.{suffix}")
    check("d", GREY, channel="green")
    refuse("d", "camera.channel")
    save_folder(GREY, f"frame{{}}.{suffix}")
    refuse("d", "no red, green and blue.*camera.bayer", channel="green")
    check("d", GREY, channel="red", may_be_grey=True)
    save_folder(RGB, f"frame{{}}.{suffix}")
    check("d", GREY, channel="green", may_be_grey=True)


@pytest.mark.parametrize(
    ("bayer", "channel", "row", "column"),
    [("rggb", "red", 0, 0), ("rggb", "green", 0, 1), ("rggb", "blue", 1, 1), ("gbrg", "red", 1, 0)],
)
def test_mosaic(bayer, channel, row, column):
    tifffile.imwrite("a.tif", GREY)
    notices = check("a.tif", GREY[:, row:36:2, column:42:2], channel=channel, bayer=bayer)
    assert "18 × 21, and its pixel is twice as large" in notices
    refuse("a.tif", "needs camera.channel", bayer=bayer)


@pytest.mark.parametrize("axes", ["TZYX", "ZTYX"])
def test_ome_axes_tell_exposures_from_readings(axes):
    scans = BITS.reshape(2, 3, 37, 43)
    stored = scans if axes == "TZYX" else scans.swapaxes(0, 1)
    tifffile.imwrite("a.tif", stored, ome=True, photometric="minisblack", metadata={"axes": axes})
    check("a.tif", scans.sum(0, "u1"), exposures=2)


def test_exposures_outside_two_axes_of_readings():
    scans = np.concatenate([BITS, 1 - BITS[::-1], BITS & BITS[0], BITS]).reshape(4, 2, 3, 37, 43)
    tifffile.imwrite("a.tif", scans, imagej=True, metadata={"axes": "TZCYX"})
    check("a.tif", scans.sum(0, "u1").reshape(6, 37, 43), exposures=4)


def test_ome_says_which_page_is_which_plane():
    planes = "".join(f'<TiffData IFD="{5 - t}" FirstT="{t}" PlaneCount="1"/>' for t in range(6))
    description = (
        '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYCZT" SizeX="43" SizeY="37" '
        f'SizeC="1" SizeZ="1" SizeT="6">{planes}</Pixels></Image></OME>'
    )
    tifffile.imwrite("a.tif", GREY[::-1], description=description, metadata=None)
    check("a.tif", GREY)


def test_mat_frames_of_mixed_types():
    Path("d").mkdir()
    expected = GREY + 0.5 * (np.arange(6) % 2)[:, None, None]
    for i, frame in enumerate(expected):
        savemat(f"d/{i}.mat", {"frame": frame if i % 2 else GREY[i]})
    assert "both uint8 and float64" in check("d", expected)


def save_raw(each, shape, suffix="bin"):
    Path("d").mkdir(exist_ok=True)
    for i, frames in enumerate(BITS.reshape(-1, each, 37, 43)):
        data = b"II*\0!" + np.packbits(frames.reshape(shape), axis=-1).tobytes() + b"end"
        Path(f"d/{9 + i}.{suffix}").write_bytes(gzip.compress(data) if "gz" in suffix else data)
    Path("d/notes.txt").write_text("?")


@pytest.mark.parametrize("suffix", ["bin", "raw.gz"])
@pytest.mark.parametrize("each", [1, 3, 6])
@pytest.mark.parametrize("shape", [(-1, 43), (-1, 37 * 43), -1])
def test_raw_folder(each, shape, suffix):
    save_raw(each, shape, suffix)
    padding = {"padding": "none"} if shape == -1 else {"padding": "frames"} if shape[1] > 43 else {}
    check("d", BITS, RAW | padding | {"header": 5, "trailer": 3})


def test_raw_folder_of_the_wrong_length():
    save_raw(1, (-1, 43))
    layout = RAW | {"padding": "rows", "header": 5, "trailer": 3}
    refuse("d", "Raw files need 'frames'")
    refuse("d", "9.bin has 230 bytes, but 1 frame .* 222.*frames.trailer", layout | NO_SKIP)
    refuse("d", "holds 6 whole frames, but the instrument takes 7", layout, count=7)
    Path("d/11.bin").write_bytes(bytes(200))
    refuse("d", "11.bin has 200 bytes, but 1 frame of 37 × 43 takes 230.*cut off", layout)


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.tif", "a.bin"])
def test_memory_follows_the_region(name):
    shape, layout = (300, 2500, 2500), None
    if name == "a.npy":
        np.lib.format.open_memmap(name, "w+", "u2", shape)  # all of these files are sparse
    elif name == "a.tif":
        tifffile.imwrite(name, shape=shape, dtype="u2", bigtiff=True)
    elif name == "a.h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("y", shape, "u2", chunks=(1, 250, 250))
    else:
        layout = FrameLayout(rows=2500, columns=2500, packed="none")
        with open(name, "wb") as stream:
            stream.truncate(np.prod(shape))
    frames = open_frames(name, 300, layout)
    tracemalloc.start()
    region = frames.read(slice(1000, 1016), slice(2000, 2064))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert region.shape == (300, 16, 64)
    assert peak < 4e6
    with pytest.raises(InputError, match="past the limit"):
        frames.read()
    Path(name).unlink()
