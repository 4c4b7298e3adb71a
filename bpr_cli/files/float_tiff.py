"""Write a picture as a float TIFF that ImageJ and Fiji open at the right scale."""

import io
from pathlib import Path

import numpy as np

from bpr_cli.files.atomic import write_atomic


def write_float_tiff(path: Path, image: np.ndarray, pixel: float | None = None) -> None:
    """Write a real image atomically as float32. `pixel` is a pixel's side in metres, if known."""
    import tifffile

    buffer = io.BytesIO()
    tifffile.imwrite(
        buffer,
        image.astype(np.float32, casting="same_kind"),
        imagej=True,
        # ImageJ takes the resolution as pixels per unit, and the unit from its own metadata.
        resolution=None if pixel is None else (1e-6 / pixel, 1e-6 / pixel),
        metadata={} if pixel is None else {"unit": "micron"},
    )
    write_atomic(path, buffer.getvalue())
