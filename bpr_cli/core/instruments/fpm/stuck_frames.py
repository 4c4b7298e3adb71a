"""Frames and pixels of a stack that are stuck, found before any fit."""

import numpy as np
import scipy  # its parts load on first use, and some take long

from bpr_cli.core.checks.faults import Stuck
from bpr_cli.core.errors import first_few
from bpr_cli.core.instruments.fpm.optics import Optics

# A frame is stuck if this share of it has one reading, of which the frames around it have less
# than the second share. A dark-field frame below a common threshold is like its neighbours.
STUCK_SHARE, NEIGHBOURS_SHARE, NEIGHBOURS = 0.95, 0.75, 5
# A pixel is stuck if it never changes, while those around it differ from it in this share of the
# frames, and in this many. A dark, flat part of the object fades into its surroundings.
LEAST_DISSENT, LEAST_FRAMES = 0.3, 12


def name_frames(marked: np.ndarray) -> str:
    numbers = [str(k + 1) for k in np.flatnonzero(marked)]
    return f"frame{'s' * (len(numbers) > 1)} {first_few(numbers)}"


def find_stuck(readings: np.ndarray, optics: Optics) -> Stuck:
    """NaN is a dead reading."""
    frames = _stuck_frames(readings, optics)
    pixels = _stuck_pixels(readings[~frames] if frames.any() else readings)
    notices = []
    if frames.any():
        notices.append(
            f"Set aside as stuck: {name_frames(frames)} (counting from 1). Nearly all the readings "
            "there are the same, unlike those of nearby LEDs, as after a flash or a closed shutter."
        )
    if pixels.any():
        places = [f"(row {row + 1}, column {column + 1})" for row, column in np.argwhere(pixels)]
        notices.append(
            f"Set aside as stuck: the pixel{'s' * (len(places) > 1)} at {first_few(places)}, "
            "counting from 1. The reading there never changes through the stack."
        )
    return Stuck(((frames[:, None, None] | pixels) & ~np.isnan(readings)).ravel(), notices)


def _stuck_frames(readings: np.ndarray, optics: Optics) -> np.ndarray:
    sizes = np.count_nonzero(~np.isnan(readings), axis=(1, 2))
    stuck = np.zeros(len(readings), bool)
    for k in np.flatnonzero(sizes).tolist():
        value = np.nanmedian(readings[k])
        if np.count_nonzero(readings[k] == value) < STUCK_SHARE * sizes[k]:
            continue
        near = optics.nearest(k, sizes > 0, NEIGHBOURS)
        shares = np.count_nonzero(readings[near] == value, axis=(1, 2)) / sizes[near]
        stuck[k] = near.size and np.median(shares) < NEIGHBOURS_SHARE
    return stuck


def _stuck_pixels(readings: np.ndarray) -> np.ndarray:
    stuck = np.zeros(readings.shape[1:], bool)
    if not len(readings):
        return stuck
    low, high = np.fmin.reduce(readings), np.fmax.reduce(readings)
    sizes = np.count_nonzero(~np.isnan(readings), axis=0)
    for value in np.unique(low[low == high]):
        dissent = sizes - np.count_nonzero(readings == value, axis=0)
        patches, count = scipy.ndimage.label((low == value) & (high == value), np.ones((3, 3)))
        rims = np.where(patches == 0, scipy.ndimage.maximum_filter(patches, 3), 0).ravel()
        summed = dissent.ravel(), sizes.ravel(), None
        differing, seen, pixels = (np.bincount(rims, values, count + 1) for values in summed)
        is_odd = differing > np.maximum(LEAST_DISSENT * seen, LEAST_FRAMES * pixels)
        stuck |= is_odd[patches] & (patches > 0)
    return stuck
