"""The solver for a Fourier ptychographic microscope."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from bpr_cli.core import progress
from bpr_cli.core.inference.solver import Iterate, Solver
from bpr_cli.core.instruments.fpm.calibration import SHARE_OF_WORK, Calibration, calibrate
from bpr_cli.core.instruments.fpm.descent import Descent
from bpr_cli.core.instruments.fpm.explanation import HELD_SHARE, ExplainedIterate, Explanation
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.loss_tables import BLURS
from bpr_cli.core.instruments.fpm.penalty import PicturePrior
from bpr_cli.core.instruments.fpm.stack import Stack, held_tiles, picture
from bpr_cli.core.instruments.fpm.sweeps import Exposure
from bpr_cli.core.operators.layout import Layout, needs_frames
from bpr_cli.core.options import Count
from bpr_cli.core.priors import PENALTIES, Penalty
from bpr_cli.core.problem import Problem

# Blurs are chosen anew after each round of steps. The first rounds are short, while they change.
SHORT_ROUND, SHORT_ROUNDS, LONG_ROUND = 8, 3, 20
# The weights that are tried for a penalty, over its typical one, and the rounds for each.
PENALTY_WEIGHTS, PENALTY_ROUNDS = (0.03, 0.1, 0.3, 1.0), 2
# A round must lower the held-out loss by this share, times the dark frames' blur. Smaller gains
# come from fitting what the model has wrong.
LEAST_FALL = 0.15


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

    iterations: Count = 140
    """The most steps on the whole stack. Refining the instrument comes before them."""
    refine: bool = True
    """Whether to refine the LEDs' places, the defocus, the pupil, and gains and backgrounds."""
    soften: bool = True
    """Whether to blur the bright-field frames' law where the light seems only partly coherent. It
    keeps more of the coarse contrast, at a small cost on the held-out readings."""
    prior: Literal["none", "tv"] = "none"
    """tv ends with total variation in the place of S. Held-out readings choose its weight."""

    def refusal(self, layout: Layout) -> str | None:
        return needs_frames(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        whole = Stack.of(problem)
        stated, mask = whole.optics, held_tiles(whole.optics, whole.codes.shape, HELD_SHARE, rng)
        stack, held = whole.without(mask), whole.without(~mask)
        calibration = calibrate(stack, held) if self.refine else Calibration.none(stated)
        if not self.soften:
            calibration = replace(calibration, least_bright_blur=0.0)
        used = stack.varied & Exposure(stack).agrees_with(calibration.optics(stated))
        used = used if used.any() else np.ones_like(used)
        fit = calibration.begin(stack.frames(used), held.frames(used))

        def state(cost: float | None, converged: bool = False) -> Iterate:
            gains, backgrounds = np.ones(len(whole)), np.zeros(len(whole))
            gains[used] = np.exp(fit.log_gains)
            backgrounds[used] = (fit.backgrounds * whole.unit) ** 2 / fit.stack.typical_scales
            explanation = Explanation(calibration, used, gains, backgrounds, mask, blind)
            x = picture(problem, fit.spectrum) * whole.unit
            return ExplainedIterate(x, converged, cost, explanation=explanation)

        left, has_settled = self.iterations - 1, False
        losses = [fit.tune(calibration.least_bright_blur)]
        blind, prior = fit.spectrum, None
        while left >= 2 * SHORT_ROUND and not has_settled:
            steps = SHORT_ROUND if len(losses) <= SHORT_ROUNDS else LONG_ROUND
            steps = min(steps, left - SHORT_ROUND)
            for cost in Descent(fit, calibration.free).steps(steps):
                yield state(cost)
            left, blind = left - steps, fit.spectrum
            losses.append(fit.tune(calibration.least_bright_blur))
            is_flat = losses[-1] > losses[-2] * (1 - LEAST_FALL * _dark_blur(fit))
            has_settled = is_flat and len(losses) > SHORT_ROUNDS
            progress.report(0.9 - (0.9 - 2 * SHARE_OF_WORK) * 0.7 ** len(losses))
        if self.has_prior:
            fit, prior = _under_penalty(fit, PENALTIES[self.prior], calibration)
            blind = fit.spectrum
        fit.stack = whole.frames(used)
        for cost in Descent(fit, calibration.free, prior).steps(min(left, SHORT_ROUND)):
            yield state(cost)
        yield state(None, has_settled)


def _under_penalty(
    fit: Fit, penalty: Penalty, calibration: Calibration
) -> tuple[Fit, PicturePrior]:
    """The fit at the weight that predicts the held-out readings best."""
    typical, trials = PicturePrior.typical(penalty, fit.spectrum), []
    for factor in PENALTY_WEIGHTS:
        trial, prior = fit.branch(), PicturePrior(penalty, factor * typical.weight)
        for _ in range(PENALTY_ROUNDS):
            Descent(trial, calibration.free, prior).run(LONG_ROUND)
            loss = trial.tune(calibration.least_bright_blur)
        trials.append((loss, trial, prior))
    return min(trials, key=lambda trial: trial[0])[1:]


def _dark_blur(fit: Fit) -> float:
    """That of the better dark-field frames: in the others, noise may hide the model's error."""
    blurs = BLURS[fit.rungs[fit.is_dark]]
    return float(np.quantile(blurs, 0.1)) if blurs.size else float(BLURS[0])
