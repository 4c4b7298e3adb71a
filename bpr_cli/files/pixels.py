"""Decode an image file to its stored samples, at their full depth."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, read_head

MAX_PIXELS = 8192 * 8192

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Pillow knows more, but some of those (EPS) start another program.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "PPM", "WEBP")
_PLAIN_MODES = ("L", "LA", "RGB", "RGBA", "I", "F")


@dataclass
class Pixels:
    """Samples of shape (height, width) or (height, width, channels): grey or RGB, then alpha."""

    samples: np.ndarray
    orientation: int = 1  # the EXIF code
    frames: int = 1
    conversions: list[str] = field(default_factory=list)


def decode_image(path: Path) -> Pixels:
    """The first frame of an image file."""
    head = read_head(path)
    with decoding(path, "an image"), _muted("tifffile"), _muted("PIL.TiffImagePlugin"):
        deep = _decode_deep_tiff(path) if head.startswith(_TIFF_MAGIC) else None
        return deep or _decode_with_pillow(path, head)


def _decode_with_pillow(path: Path, head: bytes) -> Pixels:
    try:
        opened = Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise _too_large(path) from None
    except UnidentifiedImageError:
        raise InputError(
            f"{path} is cut off, or is not an image in a known format ({', '.join(_FORMATS)}). "
            "Save it again as PNG or TIFF."
        ) from None
    with opened as image:
        if image.width * image.height > MAX_PIXELS:
            raise _too_large(path)
        frames = getattr(image, "n_frames", 1)
        image.load()
        conversions: list[str] = []
        samples = np.asarray(_plain(image, conversions))
        if image.format == "PNG" and head[24] == 16 and image.mode in ("RGB", "RGBA"):
            samples = _with_low_bytes(path, samples, colour_type=head[25])
        elif image.mode == "I" and image.format != "TIFF":
            samples = samples.astype(np.uint16)  # Pillow widens 16-bit PNG and PGM
        # Read after loading: Pillow turns a TIFF itself, and then drops the tag.
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        return Pixels(samples, orientation, frames, conversions=conversions)


def _plain(image: Image.Image, conversions: list[str]) -> Image.Image:
    """The image as grey or RGB, with any transparency as an alpha channel."""
    if image.mode.startswith("I;16"):
        return image
    transparent = image.has_transparency_data
    if image.mode in _PLAIN_MODES:
        keyed = transparent and image.mode in ("L", "RGB")
        return image.convert(image.mode + "A") if keyed else image
    if image.mode == "1":
        conversions.append("1-bit pixels became 0 and 255")
        return image.convert("L")
    kind = "palette" if image.mode.startswith("P") else image.mode
    conversions.append(f"{kind} colours became RGB")
    return image.convert("RGBA" if transparent else "RGB")


def _with_low_bytes(path: Path, high: np.ndarray, colour_type: int) -> np.ndarray:
    """Complete a 16-bit PNG of several channels, of which Pillow keeps only the high bytes.

    A 12-bit camera's picture would be left with 16 levels. Decoding it again with the byte
    order swapped gives the low bytes.
    """
    layout = {2: "RGB;16L", 4: "RGBA", 6: "RGBA;16L"}[colour_type]
    with Image.open(path, formats=["PNG"]) as image:
        tile = image.tile[0]
        image.tile = [
            tile._replace(args=layout) if hasattr(tile, "_replace") else (*tile[:3], layout)  # type: ignore[list-item]
        ]
        again = np.asarray(image)
    if colour_type == 4:  # grey and alpha: the four bytes of each pixel, as stored
        return np.ascontiguousarray(again).view(">u2")
    return high.astype(np.uint16) << 8 | again


def _decode_deep_tiff(path: Path) -> Pixels | None:
    """A TIFF of more than 8 bits a sample, or None for one that Pillow reads better."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        if page.imagewidth * page.imagelength * page.imagedepth > MAX_PIXELS:
            raise _too_large(path)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > tiff.filehandle.size:
            raise EOFError("the pixels end early")
        colours = 3 if page.photometric == tifffile.PHOTOMETRIC.RGB else 1
        channels = page.samplesperpixel
        if page.imagedepth > 1 or channels > 5 or page.sampleformat > 3:
            raise InputError(
                f"{path} is a volume, or has complex or multispectral pixels. "
                "Save one plane of it as a grey or RGB image."
            )
        decodable = (
            page.compression in tifffile.TIFF.DECOMPRESSORS
            and page.predictor != tifffile.PREDICTOR.FLOATINGPOINT
        )
        if page.bitspersample not in (16, 32, 64) or page.photometric > 2 or not decodable:
            return None
        samples = page.asarray()
        if page.axes.startswith("S"):
            samples = np.moveaxis(samples, 0, -1)
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
            samples = ~samples if samples.dtype.kind == "u" else samples.max() - samples
        pixels = Pixels(samples, page.tags.valueof("Orientation", 1), len(tiff.pages))
        has_alpha = any(page.extrasamples[:1])
        if channels > colours + has_alpha:
            pixels.samples = samples[..., : colours + has_alpha]
            pixels.conversions.append("its extra channels were left out")
        return pixels


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} has more than {MAX_PIXELS:,} pixels. Crop or shrink it first.")


@contextmanager
def _muted(name: str) -> Iterator[None]:
    """Keep a library's log of a file's oddities off standard error."""
    logger = logging.getLogger(name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
