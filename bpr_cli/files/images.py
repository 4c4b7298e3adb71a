"""Any image as one grey plane on the scale 0 to 255."""

from pathlib import Path

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.files.pixels import Pixels, decode_image, full_scale, is_tiff

_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601
# By EXIF orientation, the stored axes to reverse. From 5 on, rows and columns then change places.
_REVERSED = {2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (0,), 7: (0, 1), 8: (1,)}


def read_image(source: str, size: int | None) -> tuple[np.ndarray, list[str]]:
    """A float64 grey image from a path or `camera`, and notices of what was converted.

    An image whose longer side exceeds `size` is shrunk to that side.
    """
    if source == "camera":
        from skimage.data import camera

        pixels = Pixels(camera())
    elif is_tiff(path := Path(source)):
        from bpr_cli.files.tiff import decode_first_page  # tifffile is slow to import

        pixels = decode_first_page(path)
    else:
        pixels = decode_image(path)

    changes = list(pixels.conversions)
    if pixels.frames > 1:
        changes.append(f"only the first of its {pixels.frames} pages is used")
    grey = _to_grey(source, pixels, changes)
    if not grey.any():
        raise InputError(f"{source} is all black, so there is nothing to recover. Use another.")
    if pixels.orientation in _REVERSED:
        grey = np.flip(grey, _REVERSED[pixels.orientation])
        grey = grey.T if pixels.orientation >= 5 else grey
        changes.append("it was turned upright, as its orientation tag asks")
    if size is not None and max(grey.shape) > size:
        from skimage.transform import resize_local_mean

        shape = tuple(max(1, round(side * size / max(grey.shape))) for side in grey.shape)
        sizes = f"from {show_shape(grey.shape)} to {show_shape(shape)} pixels"
        changes.append(f"it was shrunk {sizes} by area averaging")
        grey = resize_local_mean(grey, shape, preserve_range=True)
    notices = [f"{source}: {change}." for change in changes]
    return np.ascontiguousarray(grey.clip(0, 255)), notices


def _to_grey(source: str, pixels: Pixels, changes: list[str]) -> np.ndarray:
    samples = np.atleast_3d(pixels.samples)
    if pixels.white == 1:
        changes.append("1-bit pixels became 0 and 255")
    if pixels.white:  # which moves to the top of the type
        samples = np.round(samples / pixels.white * full_scale(samples)).astype(samples.dtype)
    if not np.isfinite(samples).all():
        row, column, _ = np.argwhere(~np.isfinite(samples))[0] + 1
        raise InputError(
            f"{source}: the pixel in row {row}, column {column} is NaN or infinite. "
            "Replace such pixels by numbers."
        )
    has_alpha = samples.shape[2] in (2, 4)
    colour = samples[..., :-1] if has_alpha else samples
    black, white = _levels(colour, changes)
    grey = colour[..., 0].astype(np.float64)
    if (colour != colour[..., :1]).any():
        grey = np.einsum("hwc,c->hw", colour, _LUMA, dtype=np.float64, casting="unsafe")
        changes.append("colour became grey (luma)")
    elif colour.shape[2] > 1:
        changes.append("its three equal colour channels became one grey")
    grey = (grey - black) * (255 / (white - black))
    if not has_alpha:
        return grey
    opacity = (samples[..., -1].astype(np.float64) / full_scale(samples)).clip(0, 1)
    if not opacity.any():
        raise InputError(f"{source} is wholly transparent. Save it without its alpha channel.")
    if opacity.min() == 1:
        changes.append("its opaque alpha channel was left out")
    else:
        changes.append("transparent (alpha) parts were laid over white")
    return grey * opacity + 255 * (1 - opacity)


def _levels(colour: np.ndarray, changes: list[str]) -> tuple[float, float]:
    """The stored values of black and of white."""
    if colour.dtype == np.uint8:
        return 0, 255
    low, high = float(colour.min()), float(colour.max())
    if colour.dtype.kind == "u" and colour.dtype.itemsize == 2:
        changes.append(f"16-bit values were divided by 257 (the brightest is {high / 257:.4g})")
        return 0, 65535
    # Other types have no agreed white, so the two usual scales are tried first.
    if low >= 0 and high <= 255:
        black, white = 0.0, (1.0 if high <= 1 else 255.0)
    else:
        black, white = min(low, 0), max(high, 0)
    changes.append(f"{colour.dtype.name} values {black:g} to {white:g} became 0 to 255")
    return black, white
