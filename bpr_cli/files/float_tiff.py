"""Write a picture as a float TIFF that ImageJ and Fiji open at the right scale."""

from pathlib import Path

import numpy as np

from bpr_cli.files.atomic import replacing


def write_float_tiff(path: Path, image: np.ndarray, pixel: float | None = None) -> None:
    """Write a real image atomically as float32. `pixel` is a pixel's side in metres, if known."""
    import tifffile

    with replacing(path) as stream:
        tifffile.imwrite(
            stream,
            image.astype(np.float32, casting="same_kind", copy=False),
            imagej=True,
            # ImageJ takes the resolution as pixels per unit, and the unit from its own metadata.
            resolution=None if pixel is None else (1e-6 / pixel, 1e-6 / pixel),
            metadata={} if pixel is None else {"unit": "micron"},
        )
