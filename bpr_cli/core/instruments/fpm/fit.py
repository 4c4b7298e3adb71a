"""A model of the frames, and the loss that their readings give it.

Frame k has the amplitude √(gₖ|uₖ|² + bₖ² + eₖ²) ± eₖ, for a gain g, a background b and an error e
in the field. Light reaches a frame from beyond its edges, so the object has a margin that no frame
shows. A point source is a plane wave times a quadratic phase that all LEDs share. The spectrum is
that of the object with this phase, and the picture is without it.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import ceil, sqrt

import numpy as np
import scipy  # its parts load on first use, and some take long
from scipy import fft

from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.likelihood import Bins, Counts, at
from bpr_cli.core.instruments.fpm.operator import Windows, image_of, spectrum_of
from bpr_cli.core.instruments.fpm.stack import BRIGHT_SPREAD, DARK_SPREAD, Stack
from bpr_cli.core.operators.base import Shape

# The margin on each side when in focus, in periods λ/NA of the finest wave in a frame's field.
MARGIN_PERIODS = 2
START_SWEEPS = 3
# The start's contrast in bright field, over the amplitude of the innermost dark-field frames.
CONTRAST, CONTRASTS = 5.0, (0.01, 0.5)
# A second start has this much more than was measured, since the priors can only lower a contrast.
OVERSHOOT = 1.5
# Its edges are measured between two Gaussian blurs, where a third has a slope. In periods λ/NA.
EDGE_PERIODS = 0.35, 1.2, 2.4
# For a start with opaque regions: a blur in periods, and the share of light that counts as none.
OPAQUE_PERIODS, OPAQUE_SHARE = 0.2, 0.1
# A frame's error at the start, over its spread, and at least and at most, over its amplitude.
FIRST_ERROR, LEAST_ERROR, MOST_ERROR = 0.5, 2**-9, 3.0
# The factors by which it may change in a round. It falls slowly, which anneals the loss.
ERROR_STEPS = 2 ** np.arange(-2, 3.5, 0.5)
# The shares of the readings that may have nothing to do with the object.
OUTLIERS = (0.001, 0.004, 0.015, 0.04, 0.1, 0.2, 0.4)
# A background starts at this share of its frame's typical amplitude. At zero it has no slope.
FIRST_BACKGROUND = 0.3
MOST_LOG_GAIN = 20.0  # a trial step beyond it would overflow


class Fit:
    """To the `frames` of a stack that are numbered, but for the `held` readings, which judge it.

    A shallow copy can go its own way: a descent replaces the arrays, and never writes to them.
    """

    def __init__(
        self, stack: Stack, held: np.ndarray, frames: np.ndarray, calibration: Calibration
    ) -> None:
        self.stack = stack = stack.with_camera(calibration.camera)
        self.held, self.frames, self.calibration = held, frames, calibration
        self.fitted = (stack.live & ~held)[frames]
        self.tested = (stack.live & held)[frames]
        self._grid, self.wavefront = _grid_and_wavefront(stack, calibration)
        self.correct(calibration.corrections)
        self.typical, self.is_dark = stack.typical[frames], self.windows.optics.is_dark
        self.log_gains = np.broadcast_to(calibration.log_gains, len(stack))[frames]
        self.backgrounds = FIRST_BACKGROUND * calibration.backgrounds * self.is_dark * self.typical
        self._noise = np.sqrt(self.typical**2 + stack.noise / stack.unit**2) - self.typical
        flip = stack.detector.given_flip
        self._rates = OUTLIERS if flip is None else (max(flip / (1 - stack.chance), 1e-4),)
        self.glass = spectrum_of(self.wavefront)
        """The spectrum of an empty slide."""
        inner = stack.typical[stack.optics.outward(stack.optics.is_dark & stack.varied)[:8]]
        self._start(CONTRAST * np.median(inner) if inner.size else BRIGHT_SPREAD)
        if calibration.is_opaque:
            self._start_opaque()

    def _start(self, contrast: float) -> None:
        """Sweeps from clear glass, on each reading's mean amplitude at this contrast."""
        contrast = np.clip(contrast, *CONTRASTS)
        self._spreads = np.where(self.is_dark, DARK_SPREAD, contrast) * self.typical
        self.errors, self.outliers = FIRST_ERROR * self._spreads, self._rates[0]
        self.spectrum, self.precision = self.glass.copy(), np.zeros(self.glass.shape, np.float32)
        # Unequal LEDs would otherwise be explained by structure in the object.
        evened = np.where(self.is_dark, np.exp(-self.log_gains / 2), 1 / self.typical).tolist()
        known = [self._centroids(j) * factor for j, factor in enumerate(evened)]
        optics, fitted = self.windows.optics, self.fitted
        order = np.tile(optics.outward(optics.edge_distance >= optics.rim / 2), START_SWEEPS)
        self.windows.sweep(self.spectrum, lambda j, a: np.where(fitted[j], known[j], a), order)

    def _start_opaque(self) -> None:
        """Clear glass, but black where every bright-field frame is below its level.

        On glass the bits show only faint ringing, which sweeps would make as deep as a chrome bar.
        """
        bright = np.flatnonzero(~self.is_dark).tolist()
        above = sum((self._centroids(j) > self.typical[j]) & self.fitted[j] for j in bright)
        counts = [above + np.zeros(self.fitted.shape[1:]), self.fitted[bright].sum(axis=0)]
        blur = OPAQUE_PERIODS * self.windows.optics.period
        above, seen = scipy.ndimage.gaussian_filter(np.array(counts), (0, blur, blur))
        light = np.where(above < OPAQUE_SHARE * seen, OPAQUE_SHARE, 1.0)
        light = scipy.ndimage.gaussian_filter(light, blur)
        zoom, picture = self.stack.operator.upsampling, np.ones(self.wavefront.shape)
        light = light.repeat(zoom, axis=0).repeat(zoom, axis=1)[zoom // 2 :, zoom // 2 :]
        picture[: len(light), : light.shape[1]] = light
        self.spectrum = spectrum_of(picture * self.wavefront).astype(np.complex64)

    def _centroids(self, j: int) -> np.ndarray:
        frame = self.stack.frame(self.frames[j])
        return frame.centroids(float(self.typical[j]), float(self._spreads[j]))

    def restarted(self) -> "Fit":
        """A new start, with the contrast that the edges of wide regions have come to have.

        Bits bound the brightness of such a region from one side only, so it stays about where the
        start has put it. The height of its edge is known, since the dark-field frames see that.
        """
        optics, sums = self.windows.optics, np.full(2, 1e-30)
        fine, coarse, wide = optics.period * np.array(EDGE_PERIODS)
        for j in optics.outward(~self.is_dark)[:9]:
            both = np.array([np.sqrt(self._light(j)[1]), self._centroids(j)])
            edges = scipy.ndimage.gaussian_filter(both, (0, fine, fine))
            edges -= scipy.ndimage.gaussian_filter(both, (0, coarse, coarse))
            weights = edges[1] * scipy.ndimage.gaussian_gradient_magnitude(both[1], wide) ** 4
            sums += np.tensordot(edges, weights, 2) * [self._spreads[j] / self.typical[j], 1]
        other = copy(self)
        other._start(OVERSHOOT * sums[0] / sums[1])
        return other

    @cached_property
    def _tests(self) -> list[list[tuple[np.ndarray, Bins | Counts]]]:
        """For each frame, a sample of its fitted readings, and then its held-out ones."""
        tests = []
        for k, fitted, tested in zip(self.frames, self.fitted, self.tested, strict=True):
            both = np.flatnonzero(fitted)[::7], np.flatnonzero(tested)
            tests.append([(pixels, at(self.stack.frame(k), pixels)) for pixels in both])
        return tests

    def correct(self, corrections: np.ndarray) -> None:
        self.calibration = replace(self.calibration, corrections=corrections)
        self.windows = self.windows_on(self.frames)

    def windows_on(self, frames: np.ndarray) -> Windows:
        optics = self.calibration.optics(self.stack.optics)
        shapes = self.stack.operator.frame_shape, self.wavefront.shape
        return Windows(replace(optics, sines=optics.sines[frames]), *shapes, grid=self._grid)

    def picture(self) -> np.ndarray:
        """The object within the frames, in the user's unit."""
        rows, columns = self.stack.operator.signal_shape
        whole = image_of(self.spectrum) * self.wavefront.conj()
        return whole[:rows, :columns].astype(complex).ravel() * self.stack.unit

    def _slopes(self, j: int) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, float]:
        """Frame j's field, g|u|² and g, the loss's slope in the intensity times 2, and the loss."""
        field, signal, gain = self._light(j)
        error = float(self.errors[j])
        amplitude = np.sqrt(signal + float(self.backgrounds[j] ** 2 + error**2 + 1e-20))
        frame, spread = self.stack.frame(self.frames[j]), sqrt(error**2 + self._noise[j] ** 2)
        p, slope = frame.probability(amplitude, spread)
        p += self.stack.chance * self.outliers / (1 - self.outliers)
        weight = self.fitted[j].astype(np.float32)
        loss = -float(np.vdot(np.log(p), weight))
        p *= amplitude
        slope *= weight
        slope /= p
        return field, signal, gain, np.negative(slope, out=slope), loss

    def _light(self, j: int) -> tuple[np.ndarray, np.ndarray, float]:
        field = self.windows.field(self.spectrum, j)
        gain = float(np.exp(min(self.log_gains[j], MOST_LOG_GAIN)))
        signal = np.abs(field)
        signal *= signal
        signal *= gain
        return field, signal, gain

    def evaluate(self, gather: Callable | None = None) -> tuple[float, np.ndarray, np.ndarray]:
        """The loss, its gradient in the spectrum, and its slopes in log gains and backgrounds.

        `gather` is given each frame's number, its window of the spectrum and its gradient there.
        """
        cost, gradient = 0.0, np.zeros_like(self.spectrum)
        by_frame = np.empty((2, len(self.frames)))
        for j, window in enumerate(self.windows.slices):
            field, signal, gain, slope, loss = self._slopes(j)
            cost += loss
            by_frame[:, j] = np.vdot(slope, signal) / 2, self.backgrounds[j] * slope.sum()
            slope *= gain
            part = self.windows.back(field, slope, j)
            gradient[window] += part
            if gather:
                gather(j, self.spectrum[window], part)
        return cost, gradient, by_frame

    def curvatures(self) -> np.ndarray:
        """Each frame's information on a frequency, on its log gain and on its background."""
        found = np.empty((3, len(self.frames)))
        for j in range(len(self.frames)):
            _, signal, gain, slope, _ = self._slopes(j)
            slope *= slope
            background = max(abs(self.backgrounds[j]), FIRST_BACKGROUND * self.typical[j])
            by_gain = np.vdot(slope * signal, signal) / 4
            found[:, j] = gain * np.vdot(slope, signal) / 2, by_gain, slope.sum() * background**2
        return np.where(np.isfinite(found), found, 0)  # a frame that overflows has no say

    def tune(self) -> float:
        """Choose the errors and the outliers' rate by the held-out readings, and give their loss.

        The fitted readings would choose ever smaller errors. They only set a lower limit, for a
        frame whose few held-out readings all happen to be right.
        """
        # The rate rises a step at a time, or a rough start would give up on the strongest features.
        rates = np.array(self._rates[: self._rates.index(self.outliers) + 2], np.float32)[:, None]
        chance, totals, chosen = self.stack.chance, np.zeros(rates.size), []
        for j, tests in enumerate(self._tests):
            light = self._light(j)[1] + float(self.backgrounds[j] ** 2)
            errors = (self.errors[j] / self.typical[j] * ERROR_STEPS).clip(LEAST_ERROR, MOST_ERROR)
            errors = (errors * self.typical[j]).astype(np.float32)[:, None]
            for pixels, frame in tests:
                amplitude = np.sqrt(light.take(pixels) + errors**2)
                p = frame.probability(amplitude, np.hypot(errors, float(self._noise[j])))[0]
                best = np.log(p + chance * self.outliers / (1 - self.outliers)).sum(1).argmax()
                errors = errors[best:]
            chosen.append(errors[0, 0])
            totals -= np.log((1 - rates) * p[best] + chance * rates).sum(axis=1)
        self.errors, self.outliers = np.array(chosen, float), self._rates[totals.argmin()]
        return float(totals.min())


def _grid_and_wavefront(stack: Stack, calibration: Calibration) -> tuple[Shape, np.ndarray]:
    """The frame's pixels with the margin, and the light's curvature on the object's."""
    optics, operator = calibration.optics(stack.optics), stack.operator
    if calibration.is_periodic:
        return operator.frame_shape, np.ones(operator.signal_shape, np.complex64)
    # Out of focus, the rays that the objective takes in come from this much further out.
    spread = abs(optics.defocus) * optics.na / optics.pixel
    margin = ceil(2 * (MARGIN_PERIODS * optics.period + spread))
    rows, columns = (fft.next_fast_len(side + margin, real=True) for side in operator.frame_shape)
    waves = []
    for side, whole in zip(operator.frame_shape, (rows, columns), strict=True):
        places = np.arange(whole * operator.upsampling) / operator.upsampling - side / 2
        squares = (np.minimum(places, whole - places) * optics.pixel) ** 2
        waves.append(np.exp(1j * np.pi * squares / (optics.wavelength * (optics.height or np.inf))))
    return (rows, columns), np.outer(*waves).astype(np.complex64)
