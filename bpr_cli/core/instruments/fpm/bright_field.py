"""What the bright-field frames show before any fit: the defocus, and the shading."""

from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, and some take long
from scipy import fft

from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.vectors import intensity, tukey

# More of these only take longer.
MOST_FRAMES, MOST_FREQUENCIES = 32, 8192
# The search ends where the most oblique light moves a frame by this share of its side.
REACH = 0.25
RIDGE = 0.1  # in frames: where all frames pass both sidebands, they cannot tell them apart
# Noise reaches a confidence of 3, and a real camera's fixed pattern on clear glass 7.
CLEAR = 8.0
SLOW_PERIODS = 2.5  # the Gaussian blur that leaves the shading, in periods λ/NA
# Where no frame's light varies by this share across a tile, dividing would only lose information.
LEAST_SHADING = 0.08
# An LED this near to the pupil's edge, over the NA, turns the sample's own slow phase into shading.
EDGE = 0.1
DIMMEST = 0.3  # below this share of the light, a pixel is more dark field than bright


class Focus(NamedTuple):
    defocus: float
    """The whole of it, whatever was stated. A half turn of the LEDs negates it."""
    confidence: float
    """How far the frames agree, in standard deviations of chance. Of several orientations of the
    LEDs, the true one has the most."""

    @property
    def is_clear(self) -> bool:
        return self.confidence > CLEAR


def find_focus(frames: np.ndarray, optics: Optics) -> Focus:
    """From the parallax in a stack, of any values that rise with the intensity, or NaN.

    Out of focus by z, a frame moves by z·tan θ along its LED's direction. Plain cross-correlation
    misses that for a phase object, whose contrast is reversed between opposite LEDs. So each
    frame's spectrum is taken as the direct light's interference with the object's two sidebands,

        Iₖ(f) = P*(−sₖ)·P(f − sₖ)·a(f) + P(−sₖ)·P*(−f − sₖ)·b(f),

    with a and b fitted by least squares at each f. The defocus in P is that which explains most.
    """
    chosen = optics.outward(~optics.is_dark)
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), MOST_FRAMES)).astype(int)]
    if len(chosen) < 3:  # two sidebands explain any two frames
        return Focus(optics.defocus, 0.0)
    spectra, f = _whitened(frames[chosen], optics)
    s = optics.sines[chosen, None] / optics.na
    upper, lower, direct = ((v**2).sum(axis=-1, dtype=np.float32) for v in (f - s, f + s, s))
    passed = np.array([upper, lower]) <= 1
    phases = optics.defocus_phase(np.array([upper, lower])) - optics.defocus_phase(direct)
    phases[1] *= -1
    counts = passed.sum(axis=1) + RIDGE
    powers = intensity(spectra)

    def agreement(defocus: float) -> float:
        angles = np.float32(defocus) * phases
        transfers = (np.cos(angles) + 1j * np.sin(angles)) * passed
        a, b = (transfers.conj() * spectra).sum(axis=1)
        mixed = transfers[0].conj() * transfers[1]
        overlap = mixed.sum(axis=0)
        # What each frame explains of itself is no agreement, and is taken off.
        aa, bb = intensity(np.array([a, b])) - (passed * powers).sum(axis=1)
        ab = a * b.conj() - (mixed * powers).sum(axis=0)
        explained = counts[1] * aa + counts[0] * bb - 2 * (overlap.conj() * ab).real
        return float((explained / (counts.prod(axis=0) - intensity(overlap))).sum())

    step = optics.wavelength / optics.na**2 / 4  # a quarter of the depth of field
    steps = int(REACH * min(frames.shape[1:]) * optics.pixel / optics.na / step)
    near = max(step * np.arange(-steps, steps + 1), key=agreement)
    best = scipy.optimize.minimize_scalar(
        lambda z: -agreement(z), bounds=(near - step, near + step), options={"xatol": step / 50}
    )
    return Focus(float(best.x), float(-best.fun / np.sqrt(2 * len(f))))


def _whitened(frames: np.ndarray, optics: Optics) -> tuple[np.ndarray, np.ndarray]:
    """The frames' spectra, and their frequencies (x, y) over NA/λ.

    Every frame and then every frequency gets the same weight, or the slow shading of half-lit
    frames would outweigh the sample.
    """
    values = np.ma.masked_invalid(frames.astype(np.float32))
    values = (values - values.mean(axis=(1, 2), keepdims=True)).filled(0)
    rows, columns = values.shape[1:]
    window = np.outer(tukey(rows, 0.5), tukey(columns, 0.5))
    spectra = fft.rfft2(values * window.astype(np.float32))
    f = np.stack(np.meshgrid(fft.rfftfreq(columns), fft.fftfreq(rows)), axis=-1)
    f *= optics.period
    (inside,) = np.nonzero((f**2).sum(axis=-1).ravel() < 4)
    inside = inside[:: -(-len(inside) // MOST_FREQUENCIES)]
    spectra = spectra.reshape(len(values), -1)[:, inside]
    spectra /= np.median(np.abs(spectra), axis=1, keepdims=True) + np.float32(1e-30)
    spectra /= np.sqrt(intensity(spectra).mean(axis=0)) + np.float32(1e-30)
    return spectra, f.reshape(-1, 2)[inside]


def shading_of(frames: np.ndarray, optics: Optics) -> dict[int, np.ndarray]:
    """The light of bright-field frames over the axial one's, which comes first. Or nothing.

    Away from the axis, the objective cuts off part of an oblique LED's light, which a solver would
    explain by steep ramps of phase. The sample itself gives all these frames the same slow
    variation, apart from their parallax. The result is NaN where too little light is left.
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

    slow = SLOW_PERIODS * optics.period
    if np.log(ratios(2 * slow)).std(axis=(1, 2)).max() < LEAST_SHADING:
        return {}
    lights = (np.where(light < DIMMEST, np.nan, light) for light in ratios(slow))
    return dict(zip(bright.tolist(), lights, strict=True))
