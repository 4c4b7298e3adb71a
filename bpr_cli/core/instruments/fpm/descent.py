"""One round of L-BFGS on a fit: the spectrum, and whatever else is set free, all at once."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.polynomial.polynomial import polyder

from bpr_cli.core.instruments.fpm.calibration import GROUPS, SIZE, moved
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.optics import MODES, as_polynomial, powers
from bpr_cli.core.instruments.fpm.priors import FlatnessPrior, PicturePrior, SpectralPrior
from bpr_cli.core.numerics.lbfgs import lbfgs

# The spread that is expected of log gains, and of backgrounds over their frames' amplitudes.
GAIN_SPREAD, BACKGROUND_SPREAD = 0.3, 0.4
# A frame whose log gain passes this is faulty, and has no say in the common gain.
ODD_LOG_GAIN = 0.8
# The object takes up most of a change in the optics, and leaves about this share of its curvature.
UNABSORBED = 0.1
# The frequencies this near to zero hold the direct light, whose phase no frame shows.
DIRECT_BINS = 3
FIRST_STEP = 0.7  # of a Newton step with the diagonal curvatures


class Descent:
    """Its variables are the changes since its start, each scaled to a curvature near 1."""

    def __init__(self, fit: Fit, prior: PicturePrior | None = None, optics: bool = False) -> None:
        """A `prior` takes the place of the spectral one. `optics` sets the corrections free."""
        curvatures = fit.curvatures()
        weight = fit.windows.coverage(curvatures[0])
        self._fit, self._priors = fit, (prior or SpectralPrior(fit, weight), FlatnessPrior(fit))
        total = weight + self._priors[0].curvature
        self._seen = seen = total > 0  # a penalty also fills in frequencies that no frame sees
        self._x_scale = 1 / np.sqrt((total + self._priors[1].curvature)[seen])

        self._spreads = np.array(np.broadcast_arrays(GAIN_SPREAD, BACKGROUND_SPREAD * fit.typical))
        movable = np.array(np.broadcast_arrays(fit.calibration.gains, fit.backgrounds != 0))
        self._frame_scale = movable / np.sqrt(curvatures[1:] + self._spreads**-2)
        _, sizes, directions = np.linalg.svd(_trends(fit) * self._frame_scale[0], False)
        self._pinned = directions[sizes > 1e-9 * sizes[0]]

        self._optics_scale = np.zeros(SIZE)
        if optics:
            scattered = weight * np.abs(fit.spectrum) ** 2
            near = (slice(n // 2 - DIRECT_BINS, n // 2 + DIRECT_BINS + 1) for n in seen.shape)
            scattered[tuple(near)] = 0
            units = fit.calibration.units(fit.stack.optics)
            self._optics_scale = units / np.sqrt(UNABSORBED * scattered.sum() + 1)
        frames = np.array([fit.log_gains, fit.backgrounds])
        self._start = fit.calibration.corrections, frames, fit.spectrum[seen]
        fit.spectrum = np.zeros_like(fit.spectrum)

    def steps(self, count: int) -> Iterator[float]:
        """Yield the cost after each step, with the fit in that state."""
        w = np.zeros(SIZE + self._frame_scale.size + 2 * self._x_scale.size)
        steps = lbfgs(self._objective, w, FIRST_STEP, is_scaled=True)
        for w, cost, _ in islice(steps, count):  # noqa: B007
            yield cost
        self._place(w)  # the last line search may have failed

    def _free_part(self, by_frame: np.ndarray) -> np.ndarray:
        return np.array([by_frame[0] - self._pinned.T @ (self._pinned @ by_frame[0]), by_frame[1]])

    def _place(self, w: np.ndarray) -> np.ndarray:
        fit, (corrections, frames, x) = self._fit, self._start
        optics_part, frame_part, x_part = np.split(w, [SIZE, SIZE + frames.size])
        if self._optics_scale.any():
            fit.correct(corrections + self._optics_scale * optics_part)
        frames = frames + self._frame_scale * self._free_part(frame_part.reshape(2, -1))
        fit.log_gains, fit.backgrounds = frames
        fit.spectrum[self._seen] = x + self._x_scale * x_part.astype(np.float32).view(np.complex64)
        return frames

    def _objective(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        fit, frames = self._fit, self._place(w)
        slopes = PupilSlopes(fit) if self._optics_scale.any() else None
        cost, gradient, by_frame = fit.evaluate(slopes.add if slopes else None)
        cost += sum(prior.add(fit.spectrum, gradient) for prior in self._priors)
        cost += ((frames / self._spreads) ** 2).sum() / 2
        by_optics = slopes.total() if slopes else 0
        parts = (
            self._optics_scale * by_optics,
            self._free_part(self._frame_scale * (by_frame + frames / self._spreads**2)).ravel(),
            (self._x_scale * gradient[self._seen]).view(np.float32),
        )
        return cost, np.concatenate(parts)


def settle(
    fit: Fit, rounds: Sequence[int], prior: PicturePrior | None = None, optics: bool = False
) -> float:
    """Take rounds of so many steps, with the errors chosen anew, and give the held-out loss."""
    for steps in rounds:
        fit.tune()
        for _ in Descent(fit, prior, optics).steps(steps):
            pass
    return fit.tune()


def _trends(fit: Fit) -> np.ndarray:
    """Patterns of gain that are held at zero, since a change in the object would do the same.

    The bright frames' common gain is the object's scale, the dark frames' is its contrast, and a
    trend with the angle is its sharpness.
    """
    optics, is_sound = fit.windows.optics, np.abs(fit.log_gains) < ODD_LOG_GAIN
    is_sound &= optics.edge_distance >= optics.rim / 2
    return is_sound * np.array([~fit.is_dark, fit.is_dark, fit.is_dark * optics.obliquity])


class PupilSlopes:
    """Gathers the loss's slopes in the pupil's phase and in each LED's place."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._windows, optics = fit, fit.windows, fit.windows.optics
        self.defocus = as_polynomial(lambda x, y: optics.defocus_phase(x * x + y * y))
        phase = optics.defocus * self.defocus + optics.aberration_polynomial
        self._tilts = polyder(phase, axis=1), polyder(phase, axis=0)
        self.moments = np.zeros(phase.shape)
        """The slope in each coefficient of the phase, as a polynomial."""
        self.by_sines = np.zeros(optics.sines.shape)

    def add(self, k: int, spectrum: np.ndarray, gradient: np.ndarray) -> None:
        """From window k of the spectrum and frame k's gradient in it."""
        optics, (x, y) = self._windows.optics, self._windows.coordinates(k)
        by_log_pupil = gradient * spectrum.conj()
        moments = powers(y).T @ np.ascontiguousarray(by_log_pupil.imag) @ powers(x)
        self.moments += moments
        along_x, along_y = self._tilts
        by_place = np.array([np.vdot(along_x, moments[:, :-1]), np.vdot(along_y, moments[:-1])])
        if optics.rim:
            passed = np.abs(self._windows.pupils[k])
            rows, columns = np.nonzero((passed > 1e-3) & (passed < 1 - 1e-3))
            outward = np.array([x[0, columns], y[rows, 0]])
            by_passed = by_log_pupil.real[rows, columns] / passed[rows, columns]
            by_place -= outward @ (by_passed / np.hypot(*outward)) / optics.rim
        self.by_sines[k] = -by_place / optics.na

    def total(self) -> np.ndarray:
        """The slopes in the corrections, by the chain rule."""
        fit, stated, h = self._fit, self._fit.stack.optics, 1e-6
        leds = fit.calibration.corrections[GROUPS["leds"]]
        changes = [moved(stated, leds + h * e) - moved(stated, leds) for e in np.eye(4)]
        by_leds = [np.vdot(self.by_sines, change[fit.frames]) / h for change in changes]
        return np.array([*by_leds, *np.tensordot([self.defocus, *MODES], self.moments, 2)])
