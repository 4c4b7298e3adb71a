"""One round of L-BFGS on a fit: the spectrum, and whatever else is set free, all at once."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.ndimage import uniform_filter

from bpr_cli.core.instruments.fpm.calibration import SIZE
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.geometry import PupilSlopes
from bpr_cli.core.instruments.fpm.penalty import PicturePrior
from bpr_cli.core.numerics.lbfgs import lbfgs

# A frequency's prior variance is the mean power in a square of this side around it.
PRIOR_SIDE = 7
# Learnt from the fit itself, the prior at full weight shrinks weak frequencies round after round.
PRIOR_WEIGHT = 0.7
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
        """`optics` sets the corrections free."""
        self._fit, self._prior = fit, prior
        curvatures = fit.curvatures()
        weight = fit.windows.coverage(curvatures[0])
        glass = fit.blank * np.vdot(fit.blank, fit.spectrum)
        if prior:  # which also fills in frequencies that no frame sees
            stiffness = prior.curvature(fit)
        else:
            _learn_prior(fit, fit.spectrum - glass, weight)
            stiffness = PRIOR_WEIGHT * fit.precision
        self._seen = seen = weight + stiffness > 0
        self._precision, self._glass = stiffness[seen] * (prior is None), glass[seen]
        self._x_scale = 1 / np.sqrt((weight + stiffness)[seen])

        self._spreads = np.array(np.broadcast_arrays(GAIN_SPREAD, BACKGROUND_SPREAD * fit.typical))
        movable = np.array(np.broadcast_arrays(fit.calibration.gains, fit.backgrounds != 0))
        self._frame_scale = movable / np.sqrt(curvatures[1:] + self._spreads**-2)
        self._pinned = np.linalg.svd(_trends(fit) * self._frame_scale[0], full_matrices=False)

        scattered = weight * np.abs(fit.spectrum - glass) ** 2
        scattered[_around_zero(seen.shape, DIRECT_BINS)] = 0
        self._optics_scale = np.zeros(SIZE)
        if optics:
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

    def run(self, count: int) -> None:
        for _ in self.steps(count):
            pass

    def _free_part(self, by_frame: np.ndarray) -> np.ndarray:
        _, sizes, directions = self._pinned
        pinned = directions[sizes > 1e-9 * sizes[0]]
        return np.array([by_frame[0] - pinned.T @ (pinned @ by_frame[0]), by_frame[1]])

    def _place(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fit, (corrections, frames, x) = self._fit, self._start
        optics_part, frame_part, x_part = np.split(w, [SIZE, SIZE + frames.size])
        if self._optics_scale.any():
            fit.correct(corrections + self._optics_scale * optics_part)
        frames = frames + self._frame_scale * self._free_part(frame_part.reshape(2, -1))
        fit.log_gains, fit.backgrounds = frames
        fit.spectrum[self._seen] = x = x + self._x_scale * x_part.astype(np.float32).view(
            np.complex64
        )
        return frames, x

    def _objective(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        fit, (frames, x) = self._fit, self._place(w)
        slopes = PupilSlopes(fit.windows) if self._optics_scale.any() else None
        cost, gradient, by_frame = fit.evaluate(slopes)
        if self._prior:
            penalty, slope = self._prior(fit)
            cost, gradient = cost + penalty, gradient + slope
        x = x - self._glass
        by_prior = self._precision * x
        cost += (float(np.vdot(by_prior, x).real) + ((frames / self._spreads) ** 2).sum()) / 2
        by_optics = slopes.total(fit.calibration, fit.stack.optics, fit.frames) if slopes else 0
        parts = (
            self._optics_scale * by_optics,
            self._free_part(self._frame_scale * (by_frame + frames / self._spreads**2)).ravel(),
            (self._x_scale * (gradient[self._seen] + by_prior)).view(np.float32),
        )
        return cost, np.concatenate(parts)


def _around_zero(shape: tuple[int, ...], reach: int) -> tuple[slice, ...]:
    return tuple(slice(max(side // 2 - reach, 0), side // 2 + reach + 1) for side in shape)


def _learn_prior(fit: Fit, scattered: np.ndarray, weight: np.ndarray) -> None:
    """A step of expectation maximisation for a Gaussian prior whose variance changes slowly."""
    seen, zero = weight > 0, _around_zero(weight.shape, 0)
    power = np.zeros(weight.shape)
    power[seen] = np.abs(scattered[seen]) ** 2 + 2 / (weight + fit.precision)[seen].astype(float)
    power[zero] = 0
    share, mean = (uniform_filter(values, PRIOR_SIDE) for values in (seen.astype(float), power))
    fit.precision = np.where(seen, 2 * share / np.maximum(mean, 1e-30), 0).astype(np.float32)
    fit.precision[zero] = 0


def _trends(fit: Fit) -> np.ndarray:
    """Patterns of gain that are held at zero, since a change in the object would do the same.

    The bright frames' common gain is the object's scale, the dark frames' is its contrast, and a
    trend with the angle is its sharpness.
    """
    optics, is_sound = fit.windows.optics, np.abs(fit.log_gains) < ODD_LOG_GAIN
    is_sound &= optics.edge_distance >= optics.rim / 2
    return is_sound * np.array([~fit.is_dark, fit.is_dark, fit.is_dark * optics.obliquity])
