"""A small microscope, and a slow simulation of it that shares no code with the operator."""

import numpy as np
from scipy.ndimage import gaussian_filter

from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.instruments import FourierPtychographicMicroscope
from bpr_cli.core.problem import Problem

SIDE, UPSAMPLING = 32, 3
LEDS = {"rows": 5, "columns": 5, "pitch": 5.5e-3, "height": 90e-3}
OPTICS = {"wavelength": 630e-9, "na": 0.1, "pixel": 1.8e-6, "upsampling": UPSAMPLING}


def microscope(leds=None, frame=(SIDE, SIDE), **options):
    described = FourierPtychographicMicroscope.parse(
        OPTICS | {"leds": LEDS | (leds or {})} | options
    )
    return described.for_frames(frame)


def specimen(seed=0, side=SIDE * UPSAMPLING):
    rng = np.random.default_rng(seed)
    first, second = gaussian_filter(rng.standard_normal((2, side, side)), (0, 2, 2), mode="wrap")
    return (1 + 0.2 * first / first.std()) * np.exp(0.3j * second / second.std())


def slow_fields(x, frame, sines, wavelength, na, pixel, defocus=0.0):
    """Each of the object's plane waves, tilted by the LED and passed by the pupil, summed."""
    y, across = (np.arange(side) * pixel for side in frame)
    fy, fx = (np.fft.fftfreq(n, side * pixel / n) for n, side in zip(x.shape, frame, strict=True))
    waves, fields = np.fft.fft2(x) / x.size, []
    for sin_x, sin_y in sines:
        gy, gx = fy - sin_y / wavelength, fx - sin_x / wavelength
        squared = gy[:, None] ** 2 + gx**2
        axial = np.sqrt(np.maximum(wavelength**-2 - squared, 0)) - 1 / wavelength
        pupil = (squared <= (na / wavelength) ** 2) * np.exp(2j * np.pi * defocus * axial)
        down, along = (
            np.exp(2j * np.pi * np.outer(y, gy)),
            np.exp(2j * np.pi * np.outer(gx, across)),
        )
        fields.append(down @ (waves * pupil) @ along)
    return np.array(fields)


def intensities(operator, x):
    optics = operator.optics
    lengths = optics.wavelength, optics.na, optics.pixel, optics.defocus
    return np.abs(slow_fields(x, operator.frame_shape, optics.sines, *lengths)) ** 2


def cut(frames):
    """Bits as ±1, and each frame's median."""
    medians = np.median(frames, axis=(1, 2))
    return np.where(frames > medians[:, None, None], 1.0, -1.0), medians


def problem(operator, readings, levels, detector=COMPARATOR):
    each = np.repeat(levels, readings[0].size)
    return Problem(operator, readings.ravel(), each, "complex", operator.signal_shape, detector)
