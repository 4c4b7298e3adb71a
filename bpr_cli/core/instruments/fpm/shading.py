"""The slow shading of bright-field frames, which a wide field has and a patch hardly shows.

Away from the axis, the objective cuts off part of an oblique LED's light. A solver that is not told
explains that by steep ramps of phase. But the sample itself gives all bright-field frames the same
slow variation, apart from their parallax, so what differs from the axial frame's is shading.
"""

import numpy as np
import scipy  # its parts load on first use, and some take long

from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.parallax import find_focus

SLOW_PERIODS = 2.5  # the deviation of a Gaussian, in periods λ/NA
# Where no frame's light varies by this share across a tile, dividing would only lose information.
LEAST_SHADING = 0.08
# An LED this near to the pupil's edge, over the NA, turns the sample's own slow phase into shading.
EDGE = 0.1
DIMMEST = 0.3  # below this share of the light, a pixel is more dark field than bright


def shading_of(frames: np.ndarray, optics: Optics) -> dict[int, np.ndarray]:
    """The light of bright-field frames over the axial one's, which comes first. Or nothing.

    It is NaN where too little of it is left.
    """
    bright = optics.outward(optics.obliquity < 1 - EDGE)
    if len(bright) < 2:
        return {}
    values, focus = frames[bright], find_focus(frames, optics)
    moves = (optics.slopes[bright[0]] - optics.slopes[bright])[:, ::-1] / optics.pixel
    moves *= focus.defocus if focus.is_clear else optics.defocus
    axial = np.array([scipy.ndimage.shift(values[0], move, order=0, cval=np.nan) for move in moves])
    is_live = np.isfinite(values + axial)

    def ratios(deviation: float) -> np.ndarray:
        both = np.where(is_live, [values, axial], 0)
        own, usual = scipy.ndimage.gaussian_filter(both, (0, 0, deviation, deviation)).clip(0)
        faint = 0.01 * usual.mean() + 1e-300  # where the sample is opaque, nothing can be told
        return (own + faint) / (usual + faint)

    slow = SLOW_PERIODS * optics.wavelength / optics.na / optics.pixel
    if np.log(ratios(2 * slow)).std(axis=(1, 2)).max() < LEAST_SHADING:
        return {}
    lights = (np.where(light < DIMMEST, np.nan, light) for light in ratios(slow))
    return dict(zip(bright.tolist(), lights, strict=True))
