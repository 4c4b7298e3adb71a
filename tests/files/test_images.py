import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from bpr_cli.core.errors import InputError
from bpr_cli.files.images import read_image

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (12, 20), dtype=np.uint8)
RGB = RNG.integers(0, 256, (12, 20, 3), dtype=np.uint8)
DEEP = RNG.integers(0, 4096, (12, 20, 3), dtype=np.uint16)
LUMA = np.array([0.299, 0.587, 0.114])


def check(name, expected, notice, size=None):
    image, notices = read_image(name, size)
    assert image.dtype == np.float64
    assert_allclose(image, expected, atol=1e-4)
    assert notice in " ".join(notices) if notice else not notices


def write_png(width, height, colour_type, rows):
    def chunk(kind, body):
        return struct.pack(f">I4s{len(body)}sI", len(body), kind, body, zlib.crc32(kind + body))

    pixels = b"".join(b"\0" + row.astype(">u2").tobytes() for row in rows)
    Path("a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 16, colour_type, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(pixels))
        + chunk(b"IEND", b"")
    )


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.pgm"])
@pytest.mark.parametrize(
    ("stored", "expected", "notice"),
    [
        (GREY, GREY, ""),
        (GREY > 99, (GREY > 99) * 255, "1-bit"),
        (DEEP[..., 0], DEEP[..., 0] / 257, "16-bit"),
        (RGB, RGB @ LUMA, "luma"),
    ],
)
def test_depths_and_colour(name, stored, expected, notice):
    Image.fromarray(stored).save(name)
    check(name, expected, notice)


@pytest.mark.parametrize(("mode", "notice"), [("P", "palette"), ("CMYK", "CMYK")])
def test_other_colour_models(mode, notice):
    image = Image.fromarray(RGB).convert(mode)
    image.save("a.tif")
    check("a.tif", np.asarray(image.convert("RGB")) @ LUMA, notice)


def test_alpha_is_laid_over_white():
    Image.fromarray(np.dstack([RGB, GREY])).save("a.png")
    check("a.png", RGB @ LUMA * GREY / 255 + 255 - GREY, "over white")


@pytest.mark.parametrize(("colour_type", "colours"), [(2, 3), (4, 1), (6, 3)])
def test_16_bit_png_keeps_its_low_bytes(colour_type, colours):
    alpha = [np.full(GREY.shape, 65535)] if colour_type > 2 else []
    write_png(20, 12, colour_type, np.dstack([DEEP[..., :colours], *alpha]))
    check("a.png", (DEEP @ LUMA if colours == 3 else DEEP[..., 0]) / 257, "16-bit")


@pytest.mark.parametrize(
    ("stored", "options", "expected", "notice"),
    [
        (DEEP, {"photometric": "rgb"}, DEEP @ LUMA / 257, "16-bit"),
        (
            DEEP.transpose(2, 0, 1),
            {"photometric": "rgb", "planarconfig": "separate"},
            DEEP @ LUMA / 257,
            "luma",
        ),
        (DEEP[..., 0], {"photometric": "miniswhite"}, 255 - DEEP[..., 0] / 257, "16-bit"),
        (GREY / 255, {}, GREY, "0 to 1 became"),
        (GREY.astype("f4"), {"compression": "zlib"}, GREY, "float32"),
        (np.array([[-1, 0, 4]], "i2"), {}, [[0, 51, 255]], "-1 to 4"),
        (np.array([[-1, 0, 4]], "i1"), {}, [[0, 51, 255]], "-1 to 4"),
        (
            np.array([[[0.25, 0.25, 0.25, 0.5]]], "f4"),
            {"photometric": "rgb", "extrasamples": ["assocalpha"]},
            [[0.75 * 255]],
            "over white",
        ),
        (np.stack([GREY, 0 * GREY]), {}, GREY, "first of its 2 pages"),
    ],
)
def test_scientific_tiff(stored, options, expected, notice):
    tifffile.imwrite("a.tif", stored, **options)
    check("a.tif", expected, notice)


@pytest.mark.parametrize("compression", ["lzw", "packbits", "zstd", "jpeg2000"])
def test_compressed_16_bit_colour_tiff(compression):
    tifffile.imwrite("a.tif", DEEP, photometric="rgb", compression=compression)
    check("a.tif", DEEP @ LUMA / 257, "16-bit")


def test_16_bit_cmyk_tiff():
    tifffile.imwrite("a.tif", np.dstack([~DEEP, 0 * GREY]), photometric="separated")
    check("a.tif", DEEP @ LUMA / 257, "CMYK")


@pytest.mark.parametrize("white", [4095, 65535])
def test_16_bit_ppm(white):
    expected = np.round(DEEP / white * 65535) @ LUMA / 257
    Path("a.ppm").write_bytes(b"P6 20 12 %d\n" % white + DEEP.astype(">u2").tobytes())
    check("a.ppm", expected, "16-bit")
    Path("a.ppm").write_text(f"P3 # plain\n20 12 {white}\n" + " ".join(map(str, DEEP.flat)))
    check("a.ppm", expected, "16-bit")


def test_lzw_tiff():
    Image.fromarray(DEEP[..., 0]).save("a.tif", compression="tiff_lzw")
    check("a.tif", DEEP[..., 0] / 257, "16-bit")


@pytest.mark.parametrize("orientation", range(2, 9))
def test_exif_orientation(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(GREY).save("a.jpg", exif=exif)
    with Image.open("a.jpg") as image:
        check("a.jpg", np.asarray(ImageOps.exif_transpose(image)), "upright")


def test_shrinking_averages_areas_and_never_enlarges():
    Image.fromarray(GREY).save("a.png")
    check("a.png", GREY.reshape(3, 4, 5, 4).mean((1, 3)), "12 × 20 to 3 × 5", size=5)
    check("a.png", GREY, "", size=64)
    assert read_image("a.png", 7)[0].mean() == pytest.approx(GREY.mean())


def test_camera():
    assert read_image("camera", None)[0].shape == (512, 512)


def test_peppers(outside_data):
    with Image.open(outside_data / "peppers.png") as image:
        assert_array_equal(read_image(str(outside_data / "peppers.png"), 256)[0], image)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.jpg", "a.bmp"])
@pytest.mark.parametrize("share", [0.01, 0.1, 0.9])
def test_cut_off(name, share, capfd):
    Image.fromarray(RGB).save(name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="cut off"):
        read_image(name, None)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("side", [10_000, 100_000])
def test_pixel_limit_is_judged_from_the_header(side):
    write_png(side, side, 0, [])
    with pytest.raises(InputError, match="more than 67,108,864 pixels"):
        read_image("a.png", 64)


@pytest.mark.parametrize(
    ("stored", "cause"), [(0 * GREY, "all black"), (np.array([[1, np.nan]]), "row 1, column 2")]
)
def test_useless_pixels(stored, cause):
    tifffile.imwrite("a.tif", stored)
    with pytest.raises(InputError, match=cause):
        read_image("a.tif", None)
