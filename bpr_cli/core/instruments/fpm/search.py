"""Refine the instrument on its inner frames, and keep what held-out readings favour."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy  # its parts load on first use, and some take long

from bpr_cli.core import progress
from bpr_cli.core.instruments.fpm.bright_field import find_focus
from bpr_cli.core.instruments.fpm.calibration import GROUPS, Calibration, CameraCorrection
from bpr_cli.core.instruments.fpm.descent import settle
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.optics import sines_of
from bpr_cli.core.instruments.fpm.stack import Stack

# This many frames nearest the axis fix the instrument, and with fewer than the least nothing does.
INNER_FRAMES, LEAST_FRAMES = 64, 5
MOST_SIDE = 80  # of the part of them that is used
# The array is first sought within this share of the NA, on a grid of this many points a side.
SEARCH_REACH, SEARCH_POINTS = 0.6, 49
# The pupil's edge fades over this many frequencies while the LEDs move: a sharp one has no slope.
RIM_BINS = 1.5
# An LED this near to the pupil's edge, over the NA, cannot be moved across it by small steps.
BARRIER = 0.08
# Each pass starts afresh, since an object that was fitted to wrong optics holds them in place.
MOST_PASSES, PASS_STEPS = 6, (4, 10, 10, 10)
# In `Calibration.units`: the most that a last pass moves a correction, and the least that is tried.
SETTLED = 0.03
TRIAL_STEPS = (6, 6, 6)
# A refinement must lower the held-out loss by this share, and by more than luck would.
LEAST_SHARE, LEAST_NATS = 0.015, 10.0
# LEDs of some size, and light that is not quite parallel, fade the pupil's edge about this widely.
WIDE_RIM = 0.12
# A step of the search multiplies the gamma, the darkest frame's light above the black level, or
# the dark-field frames' exposure by this much.
CAMERA_STEPS = {"gamma": 1.25, "black": 1 / 3, "exposure": 3.0}
MOST_CAMERA_STEPS = 6
# A wrong camera spoils the picture, and one of these is often a little better by chance.
CAMERA_SHARES, CAMERA_NATS = {"gamma": 0.03, "black": 0.03, "exposure": 0.06}, 50.0
SHARE_OF_WORK = 0.6  # of a solve


def busiest_part(stack: Stack) -> tuple[slice, slice]:
    """The rows and columns of the part that scatters the most light into the dark-field frames."""
    scattered = np.zeros(stack.operator.frame_shape)
    for k in np.flatnonzero(stack.optics.is_dark):
        scattered += stack.readings[k] > stack.readings[k].mean()
    height, width = np.minimum(scattered.shape, MOST_SIDE).tolist()
    corner = -(height // 2), -(width // 2)
    means = scipy.ndimage.uniform_filter(scattered, (height, width), origin=corner)
    means = means[: len(means) - height + 1, : means.shape[1] - width + 1]
    row, column = np.unravel_index(means.argmax(), means.shape)
    return slice(row, row + height), slice(column, column + width)


def calibrate(whole: Stack, held: np.ndarray, start: Calibration) -> Calibration:
    rows, columns = busiest_part(whole)
    stack, stated = whole.part(rows, columns), whole.optics
    search = _Search(stack, held[:, rows, columns])
    radius = stated.na / stated.wavelength * stated.pixel * min(stack.operator.frame_shape)
    is_periodic = start.is_periodic and stack.live.shape == whole.live.shape
    found = Calibration(rim=RIM_BINS / radius, gains=True, is_periodic=is_periodic)
    found = found.with_group("leds", np.append(_offset_from_brightness(whole), [0, 0]))
    focus = find_focus(np.where(whole.live, whole.readings, np.nan), found.optics(stated))
    if focus.is_clear:
        found = found.with_group("defocus", focus.defocus - stated.defocus)
    for number in range(MOST_PASSES):
        if search.inner(found).size < LEAST_FRAMES:
            return start
        if not number:
            found = search.with_best_start(found)
        before, found = found, search.with_refined_optics(found)
        if not number:
            found = search.with_best_camera(found)
        progress.report(SHARE_OF_WORK * (1 - 0.7 ** (number + 1)))
        moves = np.abs(found.corrections - before.corrections) / found.units(stated)
        if moves.max() < SETTLED and found.camera == before.camera:
            break
    found = search.simplest(replace(found, backgrounds=True))
    return replace(found, is_periodic=start.is_periodic)


def _offset_from_brightness(stack: Stack) -> np.ndarray:
    """The least offset, over the height, that puts the bright frames' LEDs inside the pupil."""
    (some, full), slopes, na = stack.lit, stack.optics.slopes, stack.optics.na
    steps = np.linspace(-1, 1, SEARCH_POINTS) * SEARCH_REACH * na
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    inside = np.array([np.hypot(*sines_of(slopes + offset).T) <= na for offset in offsets])
    wrong = np.count_nonzero(np.where(inside, ~some, full) & stack.varied, axis=1)
    best = wrong == wrong.min()
    return np.zeros(2) if best[len(offsets) // 2] else offsets[best].mean(axis=0)


def _is_as_good(loss: float, least: float) -> bool:
    return not loss >= least + max(LEAST_SHARE * least, LEAST_NATS)


class _Search:
    def __init__(self, stack: Stack, held: np.ndarray) -> None:
        self._stack, self._held = stack, held

    def inner(self, calibration: Calibration, margin: float = BARRIER) -> np.ndarray:
        """The numbers of the usable frames nearest the axis, but for those at the pupil's edge."""
        stack, optics = self._stack, calibration.optics(self._stack.optics)
        usable = stack.varied & stack.agrees_with(optics) & (optics.edge_distance >= margin)
        return optics.outward(usable)[:INNER_FRAMES]

    def with_refined_optics(self, calibration: Calibration) -> Calibration:
        fit = Fit(self._stack, self._held, self.inner(calibration), calibration)
        settle(fit, PASS_STEPS[:1])
        settle(fit, PASS_STEPS[1:], optics=True)
        return fit.calibration

    def _held_loss(self, calibration: Calibration, frames: np.ndarray) -> float:
        return settle(Fit(self._stack, self._held, frames, calibration), TRIAL_STEPS)

    def with_best_start(self, calibration: Calibration) -> Calibration:
        """From a wrong start, a wrong camera or wrong optics would seem to help."""
        frames, opaque = self.inner(calibration), replace(calibration, is_opaque=True)
        usual, other = (self._held_loss(one, frames) for one in (calibration, opaque))
        return calibration if _is_as_good(usual, other) else opaque

    def with_best_camera(self, calibration: Calibration) -> Calibration:
        """Take up the unstated property that helps most, and go on while one clearly does."""
        stack, frames = self._stack, self.inner(calibration)
        levels = (stack.medians * stack.exposures)[stack.varied]
        darkest = float(levels.min())
        # Scattered light falls steeply with the angle, so equally dark frames suggest a floor.
        has_floor = np.quantile(levels, 0.25) < 1.1 * darkest
        learnable = set(CAMERA_STEPS) if stack.has_bins else {"exposure"}
        names = learnable & stack.response.unstated

        def moved(camera: CameraCorrection, name: str, step: float) -> CameraCorrection:
            factor = CAMERA_STEPS[name] ** step
            return camera._replace(**{name: darkest * (1 - factor) if name == "black" else factor})

        @cache
        def loss(camera: CameraCorrection) -> float:
            if camera.black < 0 or camera.exposure < 1:
                return np.inf
            return self._held_loss(replace(calibration, camera=camera, gains=False), frames)

        def greedy(names: set[str]) -> CameraCorrection:
            best = calibration.camera
            while names:
                tried = {name: _lowest(loss, partial(moved, best, name)) for name in sorted(names)}
                name = min(tried, key=lambda name: loss(tried[name]))
                share = 0.0 if name == "black" and has_floor else CAMERA_SHARES[name]
                if not loss(tried[name]) < loss(best) - max(share * loss(best), CAMERA_NATS):
                    break
                best, names = tried[name], names - {name}
            return best

        best = greedy(names)
        if best.gamma > 1:  # which can pass for a black level and uneven exposures together
            other = greedy(names - {"gamma"})
            best = other if loss(other) < (1 - CAMERA_SHARES["gamma"]) * loss(best) else best
        self._stack = stack.with_camera(best)
        return replace(calibration, camera=best)

    def simplest(self, best: Calibration) -> Calibration:
        """Drop each refinement in turn, unless the held-out readings are then predicted worse."""
        sizes = np.abs(best.corrections) / best.units(self._stack.optics)
        names = ["pupil", "leds", "defocus", "backgrounds", "gains"]
        for name in (name for name, group in GROUPS.items() if sizes[group].max() < SETTLED):
            best = best.without(name)
            names.remove(name)
        frames = self.inner(best, margin=0.0)
        rims = [replace(best, rim=rim) for rim in (0.0, best.rim, max(WIDE_RIM, 2 * best.rim))]
        losses = [self._held_loss(one, frames) for one in rims]
        sharpest = next(j for j, loss in enumerate(losses) if _is_as_good(loss, min(losses)))
        least, best = losses[sharpest], rims[sharpest]
        for name in names:
            if _is_as_good(loss := self._held_loss(simpler := best.without(name), frames), least):
                best, least = simpler, min(loss, least)
        return best


def _lowest(
    loss: Callable[[CameraCorrection], float], camera: Callable[[float], CameraCorrection]
) -> CameraCorrection:
    """Walk downhill from 0 in steps of 1, and end at the lowest point of a parabola."""
    at = 0
    for step in (1, -1):
        while abs(at) < MOST_CAMERA_STEPS and loss(camera(at + step)) < loss(camera(at)):
            at += step
    before, here, after = (loss(camera(at + step)) for step in (-1, 0, 1))
    if not here < min(before, after) or not np.isfinite(before + after):
        return camera(at)
    return camera(at + (before - after) / (2 * (before - 2 * here + after)))
