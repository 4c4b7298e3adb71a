"""A picture behind random phase masks, recorded by NumPy's FFT and not by the package."""

import numpy as np
from skimage.data import camera

from bpr_cli import load_instrument
from bpr_cli.core.vectors import srer_db

GREY = camera().reshape(16, 32, 16, 32).mean(axis=(1, 3)) / 255
PICTURE = GREY * np.exp(1j * GREY.T)


def phase_masks(count=12, shape=(16, 16), seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random((count, *shape)))


def light(masks, x=PICTURE, frame=None):
    return np.abs(np.fft.fft2(masks * x, frame)) ** 2


def instrument(folder, masks, sensing=None, **sections):
    np.save(folder / "masks.npy", masks)
    described = {"kind": "masked-fourier", "masks": folder / "masks.npy"} | (sensing or {})
    return load_instrument({"sensing": described, **sections})


def srer(result, x=PICTURE):
    return srer_db(result.x.ravel(), x.ravel())
