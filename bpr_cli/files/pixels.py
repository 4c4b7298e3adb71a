"""Decode an image file with Pillow, to its stored samples at their full depth."""

import logging
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError
from PIL.ImageFile import ImageFile

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import decoding, is_compressed, read_head

MAX_PIXELS = 8192 * 8192

# Pillow knows more, but some of those (EPS) start another program.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "PPM", "WEBP")
_PLAIN_MODES = ("L", "LA", "RGB", "RGBA", "I", "F")

# Without a handler, what these log of a file's oddities would go to standard error.
for _library in ("tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass
class Pixels:
    """Samples of shape (height, width) or (height, width, channels): grey or RGB, then alpha."""

    samples: np.ndarray
    orientation: int = 1  # the EXIF code
    frames: int = 1
    conversions: list[str] = field(default_factory=list)
    white: int | None = None  # if the samples do not span their type
    is_lossy: bool = False


def is_tiff(path: Path) -> bool:
    found = read_head(path).startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))
    if found and is_compressed(path):
        raise InputError(f"{path} is a TIFF inside a compressed file. Unpack it first.")
    return found


def image_size(path: Path) -> tuple[int, int]:
    """The rows and columns of an image, from its header."""
    with decoding(path, "an image"), _open(path) as image:
        return image.height, image.width


def _open(path: Path) -> ImageFile:
    try:
        return Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise too_large(path) from None
    except UnidentifiedImageError:
        raise InputError(
            f"{path} is cut off, or is not an image in a known format ({', '.join(_FORMATS)}). "
            "Save it again as PNG or TIFF."
        ) from None


def decode_image(path: Path) -> Pixels:
    """The first frame of an image file."""
    head = read_head(path)
    with decoding(path, "an image"), _open(path) as image:
        if image.width * image.height > MAX_PIXELS:
            raise too_large(path)
        if image.format == "PPM" and image.tile[0][0].startswith("ppm") and image.mode != "1":
            return _decode_netpbm(path, image)
        is_jpeg = image.format in ("JPEG", "MPO")  # the further pictures of an MPO are previews
        pixels = Pixels(np.empty(0), frames=1 if is_jpeg else getattr(image, "n_frames", 1))
        pixels.is_lossy = is_jpeg or b"WEBPVP8 " in head
        depth = head[24] if image.format == "PNG" else 8
        if depth == 16 and image.mode in ("RGB", "RGBA"):  # of which Pillow keeps 8 bits
            from imagecodecs import png_decode

            image.load()  # finds a cut, and any orientation tag after the pixels
            pixels.samples = png_decode(path.read_bytes())
        else:
            pixels.samples = np.asarray(_plain(image, pixels.conversions))
        if image.mode == "I" and image.format != "TIFF":
            pixels.samples = pixels.samples.astype(np.uint16)  # Pillow widens 16-bit PNG and PGM
        elif image.mode == "1" or (image.mode == "L" and depth < 8):
            pixels.white = 1 if image.mode == "1" else 2**depth - 1
            pixels.samples = pixels.samples // (255 // pixels.white)  # as stored
        # Read after loading: Pillow turns a TIFF itself, and then drops the tag.
        pixels.orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        return pixels


def _plain(image: Image.Image, conversions: list[str]) -> Image.Image:
    """The image as grey or RGB, with any transparency as an alpha channel."""
    transparent = image.has_transparency_data
    if image.mode in ("L", "RGB") and transparent:
        return image.convert(image.mode + "A")
    if image.mode in _PLAIN_MODES or image.mode.startswith("I;16"):
        return image
    if image.mode == "1":
        return image.convert("L")
    kind = "palette" if image.mode.startswith("P") else image.mode
    conversions.append(f"{kind} colours became RGB")
    return image.convert("RGBA" if transparent else "RGB")


def _decode_netpbm(path: Path, image: ImageFile) -> Pixels:
    """The samples after the header. Pillow would rescale them, and cut colour to 8 bits."""
    decoder, _, start, arguments = image.tile[0]
    white = int(arguments[-1])  # type: ignore[index]
    kind = np.dtype(np.uint8 if white < 256 else np.uint16)
    shape = image.height, image.width, len(image.getbands())
    data = path.read_bytes()[start:]
    if decoder == "ppm_plain":
        samples = np.array(re.sub(rb"#.*", b"", data).split()[: math.prod(shape)]).astype(int)
    else:
        samples = np.frombuffer(data, kind.newbyteorder(">"), math.prod(shape))
    return Pixels(samples.clip(0, white).astype(kind).reshape(shape), white=white)


def full_scale(samples: np.ndarray) -> int:
    return np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" else 1


def too_large(path: Path) -> InputError:
    return InputError(f"{path} has more than {MAX_PIXELS:,} pixels. Crop or shrink it first.")
