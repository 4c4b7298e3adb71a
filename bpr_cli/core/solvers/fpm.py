"""The solver for a Fourier ptychographic microscope."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from bpr_cli.core import progress
from bpr_cli.core.inference.solver import Iterate, Solver
from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.descent import Descent, settle
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.frame_report import Explanation
from bpr_cli.core.instruments.fpm.operator import image_of
from bpr_cli.core.instruments.fpm.priors import PicturePrior
from bpr_cli.core.instruments.fpm.search import SHARE_OF_WORK, calibrate
from bpr_cli.core.instruments.fpm.stack import HELD_SHARE, Stack, held_tiles
from bpr_cli.core.operators.layout import Layout, needs_frames
from bpr_cli.core.options import Count, NonNegative
from bpr_cli.core.priors import PENALTIES, Penalty
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import in_field, with_positive_mean

# Errors are chosen anew after each round of steps. The first rounds are short, while they change.
SHORT_ROUND, LONG_ROUND = 8, 20
# Held-out readings hardly see a wide region's brightness. They only veto a second start whose loss
# is this many times the first one's.
VETO = 1.1
# The weights that are tried for a penalty, times the picture's mean step, and the rounds for each.
PENALTY_WEIGHTS, PENALTY_ROUNDS = (0.03, 0.1, 0.3, 1.0), 2
# A round must lower the held-out loss by this share, times the dark frames' error. Smaller gains
# come from fitting what the model has wrong.
LEAST_FALL = 0.15


class Fpm(Solver):
    """For a microscope: the most probable object, with the instrument refined by the readings.

    Minimises, over the spectrum X, each frame's gain g and background b, and the optics θ,

        −Σ log p(yₖᵢ | gₖ|uₖᵢ|² + bₖ) + priors(X),   uₖ = F⁻¹[P(f; θ)·X(f + sₖ(θ)/λ)],

    by preconditioned L-BFGS from Gerchberg-Saxton sweeps. p is the detector's likelihood, widened
    by each frame's own error. The priors are Gaussian, with variances that follow the picture's
    power at each frequency and place. A tenth of the readings is held out to choose the errors, the
    refinements and when to stop, and a last round fits all of them.
    """

    name = "fpm"
    inert = ("soften",)
    needs: ClassVar[str] = "likelihood"

    iterations: Count = 140
    """The most steps on the whole stack. Refining the instrument and starting come first."""
    refine: bool = True
    """Whether to refine the LEDs' places, the focus, the pupil, the camera and the gains."""
    soften: bool = True
    """It no longer does anything, and is accepted for the sake of older configs."""
    noise_std: NonNegative | Literal["auto", "known"] = "auto"
    """The noise's standard deviation, in units of intensity. auto leaves it to each frame's learnt
    error; known, in a simulation only, uses the true value."""
    prior: Literal["none", "tv"] = "none"
    """tv ends with total variation. Held-out readings choose its weight."""

    def refusal(self, layout: Layout) -> str | None:
        return needs_frames(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        stack = Stack.of(problem, 0.0 if isinstance(self.noise_std, str) else self.noise_std)
        held = held_tiles(stack.optics, stack.live.shape, problem.holdout or HELD_SHARE, rng)
        calibration = stack.operator.calibration
        if calibration is None:
            calibration = Calibration(is_periodic=stack.is_periodic())
            calibration = calibrate(stack, held, calibration) if self.refine else calibration
        stack = stack.with_camera(calibration.camera)
        used = stack.varied & stack.agrees_with(calibration.optics(stack.optics))
        used = used if used.any() else np.ones_like(used)
        fit, loss = _begun(partial(Fit, stack, held, np.flatnonzero(used)), calibration)
        fit.calibration = calibration  # other tiles take the search's start, whichever won here

        def picture() -> np.ndarray:
            return in_field(with_positive_mean(fit.picture()), problem.field)

        left, has_settled, prior, steps = self.iterations - 1, False, None, SHORT_ROUND
        while left >= 2 * SHORT_ROUND and not has_settled:
            for cost in Descent(fit).steps(steps):
                yield Iterate(picture(), cost=cost)
            before, loss, left = loss, fit.tune(), left - steps
            has_settled = steps > SHORT_ROUND and before - loss <= _least_fall(fit) * before
            steps = min(LONG_ROUND, left - SHORT_ROUND)
            progress.report(0.95 - (0.95 - SHARE_OF_WORK) * (left / self.iterations) ** 2)
        if self.has_prior:
            fit, prior = _under_penalty(fit, PENALTIES[self.prior])
        training, fit.fitted = fit.spectrum, stack.live[used]
        for cost in Descent(fit, prior).steps(min(left, SHORT_ROUND)):
            yield Iterate(picture(), cost=cost)
        yield Explanation(picture(), has_settled, fit=fit, training=training)


def _begun(start: Callable[[Calibration], Fit], calibration: Calibration) -> tuple[Fit, float]:
    """The fit after its first rounds, from the best of three starts, and its held-out loss."""
    first, opaque = (start(replace(calibration, is_opaque=which)) for which in (False, True))
    loss = settle(first, [SHORT_ROUND] * 2)
    other = settle(second := first.restarted(), [SHORT_ROUND] * 2)
    darker = settle(opaque, [SHORT_ROUND] * 2)
    if darker * (1 / VETO if calibration.is_opaque else VETO) < min(loss, other):
        return opaque, darker
    return (second, other) if other < VETO * loss else (first, loss)


def _under_penalty(fit: Fit, penalty: Penalty) -> tuple[Fit, PicturePrior]:
    """The fit at the weight that predicts the held-out readings best."""
    step, trials = max(float(np.abs(np.diff(image_of(fit.spectrum))).mean()), 1e-12), []
    for weight in PENALTY_WEIGHTS:
        trial, prior = copy(fit), PicturePrior(fit, penalty, weight / step)
        trials.append((settle(trial, [LONG_ROUND] * PENALTY_ROUNDS, prior), trial, prior))
    return min(trials, key=lambda trial: trial[0])[1:]


def _least_fall(fit: Fit) -> float:
    """By the better dark-field frames: in the others, noise may hide the model's error."""
    errors = (fit.errors / fit.typical)[fit.is_dark]
    return LEAST_FALL * float(np.quantile(errors, 0.1)) if errors.size else 0.0
