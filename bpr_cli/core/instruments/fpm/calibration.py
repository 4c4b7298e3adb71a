"""Refine the instrument on its inner frames, and keep what held-out readings favour."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpr_cli.core import progress
from bpr_cli.core.instruments.fpm.descent import Descent
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.geometry import GROUPS, SIZE, Geometry, offset_from_brightness
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import Stack
from bpr_cli.core.instruments.fpm.sweeps import Exposure

# This many frames nearest the axis fix the geometry, and with fewer than the least nothing does.
INNER_FRAMES, LEAST_FRAMES = 64, 5
# An LED this near to the pupil's edge, over the NA, cannot be moved across it by small steps.
BARRIER = 0.08
# Each pass starts afresh, since an object that was fitted to wrong optics holds them in place.
MOST_PASSES, PASS_STEPS = 6, (4, 10, 10, 10)
SETTLED = 0.03  # the most that a last pass moves a correction, in `Geometry.units`
NEGLIGIBLE = 0.015  # in the same units: a correction this small is dropped untried
TRIAL_STEPS = (6, 6, 6)
# A refinement must lower the held-out loss by this share, and by more than luck would.
LEAST_SHARE, LEAST_NATS = 0.004, 10.0
# LEDs of some size, and light that is not quite parallel, fade the pupil's edge about this widely.
WIDE_RIM = 0.12
# Real frames that favour such a rim had two to three times the contrast in bright field that their
# dark-field frames imply, which bits cannot show. This least blur in bright field keeps some of
# that contrast at coarse scales. It was chosen on two blood smears, for likeness to the picture
# from their unquantised frames, and it costs accuracy where the light is truly coherent.
LEAST_BRIGHT_BLUR = 0.09
SHARE_OF_WORK = 0.3  # of a solve, for the passes and again for the trials


@dataclass(frozen=True, eq=False)
class Calibration:
    """How the instrument is taken to differ from its description."""

    geometry: Geometry
    corrections: np.ndarray
    gains: bool = False
    backgrounds: bool = False
    least_bright_blur: float = 0.0

    @classmethod
    def none(cls, stated: Optics) -> "Calibration":
        return cls(Geometry(stated.slopes.mean(axis=0), 0.0), np.zeros(SIZE))

    def optics(self, stated: Optics) -> Optics:
        return self.geometry.corrected(stated, self.corrections)

    @property
    def free(self) -> tuple[str, ...]:
        return ("gains",) * self.gains

    def begin(self, stack: Stack, held: Stack) -> Fit:
        return Fit(stack, held, self.geometry, self.corrections, self.backgrounds)

    def with_rim(self, rim: float) -> "Calibration":
        return replace(self, geometry=replace(self.geometry, rim=rim))

    def without(self, name: str) -> "Calibration":
        change: dict[str, Any] = {name: False}
        if name in GROUPS:
            change = {"corrections": self.corrections.copy()}
            change["corrections"][GROUPS[name]] = 0
        return replace(self, **change)


def calibrate(stack: Stack, held: Stack) -> Calibration:
    exposure, stated = Exposure(stack), stack.optics
    corrections = np.zeros(SIZE)
    varied = stack.varied
    corrections[:2] = offset_from_brightness(
        stated.of_frames(varied), exposure.lit[varied], exposure.full[varied]
    )
    found = Calibration(Geometry.of(stated, stack.frame_shape), corrections, gains=True)

    def inner(margin: float) -> tuple[Stack, Stack]:
        chosen = inner_frames(found.optics(stated), varied, exposure, margin)
        return stack.frames(chosen), held.frames(chosen)

    for number in range(MOST_PASSES):
        frames = inner(BARRIER)
        if len(frames[0]) < LEAST_FRAMES:
            return Calibration.none(stated)
        before, found = found.corrections, _refined(found, *frames)
        progress.report(SHARE_OF_WORK * (1 - 0.5 ** (number + 1)))
        if (np.abs(found.corrections - before) < SETTLED * found.geometry.units(stated)).all():
            break
    return _simplest(replace(found, backgrounds=True), *inner(0.0))


def inner_frames(
    optics: Optics, usable: np.ndarray, exposure: Exposure, margin: float = 0.0
) -> np.ndarray:
    """The numbers of the usable frames nearest the axis, but for those at the pupil's edge."""
    usable = usable & exposure.agrees_with(optics) & (optics.edge_distance >= margin)
    return optics.outward(usable)[:INNER_FRAMES]


def _refined(calibration: Calibration, stack: Stack, held: Stack) -> Calibration:
    fit = calibration.begin(stack, held)
    for number, steps in enumerate(PASS_STEPS):
        fit.tune()
        Descent(fit, ("gains", *GROUPS) if number else ("gains",)).run(steps)
    return replace(calibration, corrections=fit.corrections)


def _simplest(best: Calibration, stack: Stack, held: Stack) -> Calibration:
    """Drop each refinement in turn, unless the held-out readings are then predicted worse."""
    sizes = np.abs(best.corrections) / best.geometry.units(stack.optics)
    names = ["pupil", "leds", "defocus", "backgrounds", "gains"]
    for name, group in GROUPS.items():
        if sizes[group].max() < NEGLIGIBLE:
            best = best.without(name)
            names.remove(name)
    rims = 0.0, best.geometry.rim, max(WIDE_RIM, 2 * best.geometry.rim)
    shares = iter(np.linspace(SHARE_OF_WORK, 2 * SHARE_OF_WORK, len(rims) + len(names)))

    def held_loss(calibration: Calibration) -> float:
        fit = calibration.begin(stack, held)
        for steps in TRIAL_STEPS:
            fit.tune()
            Descent(fit, calibration.free).run(steps)
        progress.report(next(shares))
        return fit.tune()

    def is_as_good(loss: float, least: float) -> bool:
        return loss < least + max(LEAST_SHARE * least, LEAST_NATS)

    losses = {rim: held_loss(best.with_rim(rim)) for rim in rims}
    rim = next((rim for rim in rims if is_as_good(losses[rim], min(losses.values()))), 0.0)
    best, least = best.with_rim(rim), losses[rim]
    for name in names:
        if is_as_good(loss := held_loss(simpler := best.without(name)), least):
            best, least = simpler, min(loss, least)
    return replace(best, least_bright_blur=LEAST_BRIGHT_BLUR) if rim == rims[-1] else best
