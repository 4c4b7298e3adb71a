"""Slides that are photographed as a camera would, and the detail of a picture of them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from skimage import data
from skimage.transform import resize

from bpr_cli.core.instruments.fpm.leds import led_grid
from bpr_cli.core.instruments.fpm.optics import Optics, sines_of
from bpr_cli.core.instruments.fpm.photograph import detail_db, photograph

WAVELENGTH, NA, PIXEL, PITCH = 630e-9, 0.1, 1.845e-6, 4e-3
MARGIN = 32


@dataclass(frozen=True, eq=False)
class Photographed:
    frames: np.ndarray
    """Intensities: clear glass gives 1 in bright field."""
    truth: np.ndarray
    optics: Optics
    sensing: dict
    """For an instrument file. It does not state the defocus."""

    def detail(self, x):
        estimate = np.reshape(x, self.truth.shape)
        return detail_db(estimate, self.truth, self.optics, self.sensing["upsampling"])


def scene(side):
    """The amplitude and the phase of the shipped example, stretched to this side."""
    amplitude, phase = (resize(image, (side, side)) for image in (data.camera(), data.cell()))
    return (60 + 195 * amplitude) / 255 * np.exp(1.5j * phase)


@cache
def photographed(side=64, leds=9, defocus=0.0, upsampling=4, slide=scene, height=0.1):
    """leds² frames of side². `slide` makes a complex square of a given side. Do not write to it.

    A height of 0.09 is a harder case: eight LEDs then lie on the pupil's edge.
    """
    sines = sines_of(led_grid(leds, leds, "spiral") * PITCH / height)
    optics = Optics(WAVELENGTH, NA, PIXEL, sines, defocus, height=height)
    whole, edge = slide((side + 2 * MARGIN) * upsampling), MARGIN * upsampling
    sensing = {
        "kind": "fourier-ptychography",
        "wavelength": WAVELENGTH,
        "na": NA,
        "pixel": PIXEL,
        "upsampling": upsampling,
        "leds": {"rows": leds, "columns": leds, "pitch": PITCH, "height": height},
    }
    frames = photograph(whole, optics, upsampling, MARGIN)
    return Photographed(frames, whole[edge:-edge, edge:-edge], optics, sensing)
