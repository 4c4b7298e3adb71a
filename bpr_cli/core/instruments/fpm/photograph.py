"""Frames as a camera takes them, from a slide that is larger than the field.

Nothing here is periodic, and nothing uses the solver's operator, so that a solver which is tested
on these frames has to cope with what its model leaves out.
"""

from math import ceil

import numpy as np
import scipy  # its parts load on first use, and some take long
from scipy import fft

from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.vectors import decibels, energy, intensity, tukey

# In periods λ/NA of the finest wave that the objective passes: the slide's reach beyond the field
# when it is in focus, and the deviation of the Gaussian that takes a local mean.
SURROUND_PERIODS, LOCAL_PERIODS = 8, 2


def surround(optics: Optics) -> int:
    """The frame's pixels of slide that are needed on each side of the field."""
    spread = abs(optics.defocus) * optics.na
    return ceil((SURROUND_PERIODS * optics.wavelength / optics.na + 2 * spread) / optics.pixel)


def photograph(slide: np.ndarray, optics: Optics, upsampling: int, margin: int) -> np.ndarray:
    """The intensities of all frames, of the slide less `margin` of a frame's pixels on each side.

    The slide has `upsampling` pixels to each of a frame's, and the optical axis goes through its
    middle. Each LED sends a spherical wave, or a plane one if the optics state no height.
    """
    rows, columns = (side // upsampling for side in slide.shape)
    y, x = np.ix_(*((np.arange(n) - n / 2) * optics.pixel / upsampling for n in slide.shape))
    # The light fades in the outer half of the margin, so the transform meets no edge.
    fade = np.outer(*(tukey(n, margin * upsampling / n) for n in slide.shape))
    faded = (slide * fade).astype(np.complex64)
    down, across = np.ix_(*(np.rint(fft.fftfreq(n) * n).astype(int) for n in (rows, columns)))
    per_bin = optics.wavelength / (optics.na * optics.pixel)
    pupil = optics.pupil(across * per_bin / columns, down * per_bin / rows)
    frames = np.empty((len(optics.sines), rows - 2 * margin, columns - 2 * margin))
    for frame, sines, slopes in zip(frames, optics.sines, optics.slopes, strict=True):
        if optics.height is None:
            path = -(sines[0] * x + sines[1] * y)
        else:
            led_x, led_y = slopes * optics.height
            path = np.sqrt((x - led_x) ** 2 + ((y - led_y) ** 2 + optics.height**2))
        waves = path / optics.wavelength
        angle = (2 * np.pi * (waves - np.rint(waves))).astype(np.float32)
        spectrum = fft.fft2(faded * (np.cos(angle) + 1j * np.sin(angle)), norm="forward")
        field = fft.ifft2(spectrum[down, across] * pupil, norm="forward")
        frame[:] = intensity(field[margin : rows - margin, margin : columns - margin])
    return frames


def detail_db(estimate: np.ndarray, truth: np.ndarray, optics: Optics, upsampling: int) -> float:
    """The truth's variation about its local mean over the error, where the frames hold frequencies.

    Frames tell neither the brightness nor the slow part of the phase, so both are matched first.
    The SRER would mostly measure the mean: a blank picture has some 10 dB of it, and 0 dB or less
    of detail.
    """
    fine = optics.pixel / upsampling
    deviation = LOCAL_PERIODS * optics.wavelength / optics.na / fine
    fy, fx = np.ix_(*(fft.fftfreq(n, fine) * optics.wavelength for n in truth.shape))
    held = np.zeros(truth.shape, bool)
    for sin_x, sin_y in optics.sines:
        held |= (fx - sin_x) ** 2 + (fy - sin_y) ** 2 <= optics.na**2
    overlap = scipy.ndimage.gaussian_filter(truth * estimate.conj(), deviation)
    matched = estimate * np.exp(1j * np.angle(overlap))
    matched *= np.vdot(matched, truth).real / (energy(matched) or 1.0)
    variation = truth - scipy.ndimage.gaussian_filter(truth, deviation)
    return decibels(*(energy(fft.fft2(part)[held]) for part in (variation, matched - truth)))
