"""The solver for a Fourier ptychographic microscope."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from bpr_cli.core.inference.solver import Iterate, Solver
from bpr_cli.core.microscope import progress
from bpr_cli.core.microscope.account import HELD_SHARE, Account, AccountedIterate
from bpr_cli.core.microscope.calibration import SHARE_OF_WORK, Calibration, calibrate
from bpr_cli.core.microscope.descent import Descent
from bpr_cli.core.microscope.fit import Fit
from bpr_cli.core.microscope.law import BLURS
from bpr_cli.core.microscope.stack import Stack, held_tiles, picture
from bpr_cli.core.microscope.sweeps import Exposure
from bpr_cli.core.operators.layout import Layout, needs_frames
from bpr_cli.core.options import Count
from bpr_cli.core.problem import Problem

ROUND_STEPS, LEAST_ROUNDS = 8, 2
# A round must lower the held-out loss by this share, times the dark frames' blur. Smaller gains
# come from fitting what the model has wrong.
LEAST_FALL = 0.15
# Bright-field frames share their errors, so the object absorbs them unseen by held-out readings,
# and its coarse contrast fades. Their blur is kept above this factor times the square of the dark
# frames', up to a limit. Both values were chosen on real frames; exact frames never reach them.
BRIGHT_FLOOR, MOST_BRIGHT_FLOOR = 2.5, 0.09


class Fpm(Solver):
    """For a microscope: the most probable object, with the instrument refined by the readings.

    Minimises, over the spectrum X, each frame's gain g and background b, and the optics θ,

        −Σ log p(yₖᵢ | gₖ|uₖᵢ|² + bₖ) + Σ |X(f)|²/S(f),   uₖ = F⁻¹[P(f; θ)·X(f + sₖ(θ)/λ)],

    by preconditioned L-BFGS from Gerchberg-Saxton sweeps. p is the detector's law, blurred by each
    frame's own error. S is the local mean of |X|². A tenth of the readings is held out to choose
    the blurs, the refinements and when to stop, and a last round fits all of them.
    """

    name = "fpm"
    needs: ClassVar[str] = "likelihood"

    iterations: Count = 120
    """The most steps on the whole stack. Refining the instrument comes before them."""
    refine: bool = True
    """Whether to refine the LEDs' places, the defocus, the pupil, and gains and backgrounds."""

    def refusal(self, layout: Layout) -> str | None:
        return needs_frames(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        whole = Stack.of(problem)
        stated, mask = whole.optics, held_tiles(whole.optics, whole.codes.shape, HELD_SHARE, rng)
        stack, held = whole.without(mask), whole.without(~mask)
        calibration = calibrate(stack, held) if self.refine else Calibration.none(stated)
        used = stack.varied & Exposure(stack).agrees_with(calibration.optics(stated))
        used = used if used.any() else np.ones_like(used)
        fit = calibration.begin(stack.frames(used), held.frames(used))

        def state(cost: float | None, converged: bool = False) -> Iterate:
            gains, backgrounds = np.ones(len(whole)), np.zeros(len(whole))
            gains[used] = np.exp(fit.log_gains)
            backgrounds[used] = (fit.backgrounds * whole.unit) ** 2 / fit.stack.typical_scales
            account = Account(calibration, used, gains, backgrounds, mask, blind)
            x = picture(problem, fit.spectrum) * whole.unit
            return AccountedIterate(x, converged, cost, account=account)

        left, losses, has_settled = self.iterations - 1, [_tune(fit)], False
        blind = fit.spectrum
        while left >= 2 * ROUND_STEPS and not has_settled:
            for cost in Descent(fit, calibration.free).steps(ROUND_STEPS):
                yield state(cost)
            left, blind = left - ROUND_STEPS, fit.spectrum
            losses.append(_tune(fit))
            is_flat = losses[-1] > losses[-2] * (1 - LEAST_FALL * _dark_blur(fit))
            has_settled = is_flat and len(losses) > LEAST_ROUNDS
            progress.report(0.9 - (0.9 - 2 * SHARE_OF_WORK) * 0.7 ** len(losses))
        fit.stack = whole.frames(used)
        for cost in Descent(fit, calibration.free).steps(min(left, ROUND_STEPS)):
            yield state(cost)
        yield state(None, has_settled)


def _dark_blur(fit: Fit) -> float:
    """That of the better dark-field frames: in the others, noise may hide the model's error."""
    blurs = BLURS[fit.rungs[fit.is_dark]]
    return float(np.quantile(blurs, 0.1)) if blurs.size else float(BLURS[0])


def _tune(fit: Fit) -> float:
    loss = fit.tune()
    floor = min(BRIGHT_FLOOR * _dark_blur(fit) ** 2, MOST_BRIGHT_FLOOR)
    least = np.searchsorted(BLURS, floor) - 1
    fit.rungs[~fit.is_dark] = np.maximum(fit.rungs[~fit.is_dark], least)
    return loss
