"""The check that no other signal explains the readings as well.

Consistency proves nothing, and held-out readings are not enough: every signal with the right
Fourier magnitudes predicts them. Independent starts expose that case, by fitting as well and
disagreeing.
"""

import numpy as np

from bpr_cli.core.analysis.metrics import srer_scaled_db
from bpr_cli.core.checks.holdout import LEAST_SKILL
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.findings import Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import ROUGH_SMOOTHING, ROUGH_TOLERANCE, Search, last
from bpr_cli.core.vectors import in_field, intensity

RANDOM_STARTS = 4
# A rival explains all but this share of the information that the best fit explains.
RIVAL_SLACK = 0.05
# A start whose amplitudes come this close to the estimate's, 10 dB, has found the same signal.
SAME_SIGNAL = 0.9
# Each quick step projects the amplitudes on their centroids. It then takes out this share of the
# signal that it started from, as a shift does in power iteration, and keeps this share of the last
# step. Random starts then arrive in about ten steps.
SHIFT, MOMENTUM, QUICK_STEPS = 0.6, 0.5, 30


class Rivals:
    """The maximum-likelihood fits, from independent starts, that explain the readings best."""

    def __init__(self, likelihood: Likelihood, x: np.ndarray, rng: np.random.Generator) -> None:
        self._likelihood, self._problem, self._x = likelihood, likelihood.problem, x
        self._u = self._problem.operator.forward(x) / likelihood.gain
        search = Search(likelihood)
        starts = [search.random_start(rng) for _ in range(RANDOM_STARTS)]
        arrivals = self._arrivals(np.array(starts))
        if strays := [start for i, start in enumerate(starts) if i not in arrivals]:
            fits = [search.best_rough_fit(1, rng), *map(search.rough_fit, strays)]
        else:
            fits = [last(search.descend(search.at(arrivals[0]), ROUGH_SMOOTHING, ROUGH_TOLERANCE))]
        best = min(fit.cost for fit in fits)
        guessing = self._problem.detector.guessing_cost(self._problem.bits, likelihood.rows.level)
        self._fits = [f for f in fits if f.cost <= best + RIVAL_SLACK * max(guessing - best, 0)]

    def _arrivals(self, starts: np.ndarray) -> dict[int, np.ndarray]:
        """The starts that quick steps take to the estimate, by number, and where they arrive.

        Usually all do. For a matrix, seeing that costs less than a single fit.
        """
        problem, rows, arrivals = self._problem, self._likelihood.rows, dict[int, np.ndarray]()
        if not problem.layout.is_worth_forming or not self._u.any():
            return arrivals
        is_complex = problem.has_complex_amplitudes
        single = np.complex64 if is_complex else np.float32
        B = self._likelihood.whitening.whitened.matrix().astype(single)
        law = IntensityModel(is_complex)
        sizes = np.sqrt(problem.detector.centroids(rows.readings, rows.level, law), dtype="f4")
        target = in_field(self._u.conj() @ B, problem.field)
        target /= np.linalg.norm(target)
        Z = earlier = in_field(starts.astype(single), problem.field)
        for _ in range(QUICK_STEPS):
            Y = Z + MOMENTUM * (Z - earlier)
            U = Y @ B.T
            U *= sizes / np.maximum(np.abs(U), 1e-20)
            projected = in_field((U.conj() @ B).conj(), problem.field)
            along = (projected * Y.conj()).real.sum(axis=1) / intensity(Y).sum(axis=1)
            earlier, Z = Z, projected - SHIFT * along[:, None] * Y
            Z /= np.sqrt(intensity(Z).sum(axis=1, keepdims=True)) + 1e-20
            # B is white, so nearness in z is nearness in the amplitudes.
            for i in (intensity(Z @ target) > SAME_SIGNAL).nonzero()[0].tolist():
                arrivals.setdefault(i, Z[i].astype(problem.dtype))
            if len(arrivals) == len(starts):
                break
        return arrivals

    def agreement_db(self) -> float:
        """The least SRER between the estimate and a rival.

        It compares amplitudes, phases included, so a weakly measured direction is no disagreement.
        """
        u = self._likelihood.at_sample(self._u)
        return min(
            srer_scaled_db(self._problem.layout.nearer_twin(u, fit.u), fit.u) for fit in self._fits
        )

    def misfit(self) -> Finding | None:
        """For a solver that may settle on a signal which the readings do not favour."""
        problem, split = self._problem, self._problem.split
        own, share = problem.sides_matched(self._x, split), np.mean(problem.readings > split)
        best = max(problem.sides_matched(self._likelihood.signal(fit), split) for fit in self._fits)
        if best - own <= LEAST_SKILL * max(best - max(share, 1 - share), 0.02):
            return None
        return Finding(
            "solver's fit",
            f"The estimate reproduces {own:.1%} of the bits, where a maximum-likelihood fit "
            f"reproduces {best:.1%}.",
            "This solver does not suit the data: use the solver auto.",
        )
