"""Learn what nobody stated of a camera, for frames whose intensities an estimate predicts.

A frame's edge has some share of its readings below it, and so has some quantile of the predicted
intensities. With t the edge as stored and q that quantile, (t − black)^gamma / exposure ∝ q. The
quantiles hardly depend on the estimate's error, so even a fit to the wrong levels gives them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.misreadings import CLEAR_LEAD, lead, mistakes
from bpr_cli.core.checks.refits import HELD_SHARE, quick_fit
from bpr_cli.core.detectors.quantiser import rising
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.problem import Problem

# Unquantised frames are cut at these quantiles. Noise blurs lower ones, and saturation higher.
SHARES = np.linspace(0.1, 0.9, 9)
# A fit's mistakes at an edge fall to either side by chance. It is off if their balance, in
# standard deviations, has a mean square above this.
MOST_IMBALANCE = 3.0
# Fewer edges, over all the frames, show nothing but the scale.
LEAST_EDGES = 3
ROUNDS = 4

_MAY_BE_OFF = Finding(
    "camera",
    "The readings are brighter or darker than the fit predicts, as with a background, a camera's "
    "curve or uneven exposures, but they are too few to learn that from.",
    "Take out or state what you know of these.",
    "undecided",
)


def with_camera_learnt(attempt: Attempt, found: Examination) -> Attempt:
    """If held-out readings bear it out. A solver that is made for an instrument learns its own."""
    whole, seed = attempt.whole, attempt.seed
    if whole.operator.solver or not whole.response.unstated:
        return attempt
    if not (correction := _Search(whole).corrected(attempt)):
        return attempt
    problem, finding = correction
    held = whole.held_out(HELD_SHARE, np.random.default_rng(seed))
    gain = lead(*(mistakes(one, held, seed)[:, held] for one in (problem, whole)))
    if gain > CLEAR_LEAD:
        found.add(finding)
        return Attempt(problem, attempt.solver, seed, attempt.stuck)
    found.add(_MAY_BE_OFF if gain > 1 else None)
    return attempt


class Correction(NamedTuple):
    black: float = 0.0
    """In the unit of the stored values, after any stated curve."""
    gamma: float = 1.0
    exposures: np.ndarray = np.ones(1)
    """Factors on the stated ones."""

    def curve(self, stored: np.ndarray, typical: float) -> np.ndarray:
        """It keeps a typical value's unit, since nothing tells the true one."""
        above = (stored - self.black) / (typical - self.black)
        return np.sign(above) * np.abs(above) ** self.gamma * (typical - self.black)


class _Search:
    def __init__(self, whole: Problem) -> None:
        self._whole, shape = whole, whole.operator.readings_shape
        frames = shape[0] if len(shape) == 3 else 1
        self._readings = whole.readings.reshape(frames, -1)
        self._exposure = np.reshape(whole.response.exposure, (-1, 1))
        self._levels = whole.levels.reshape(frames, -1)

    def corrected(self, attempt: Attempt) -> tuple[Problem, Finding] | None:
        """None if nothing needs a change, or nothing can show it."""
        problem, finding, outcomes = self._whole, None, self._whole.detector.outcomes.size
        # Counts of photons have no edges, and a threshold per pixel has no share below it.
        has_edges = "bounds" in problem.detector.offers or not outcomes
        edges = len(self._levels) * ((outcomes or SHARES.size) - 1)
        if not has_edges or edges < LEAST_EDGES or np.ptp(self._levels, axis=1).any():
            return None
        fit = replace(attempt.outcome.last, x=attempt.signal)
        for _ in range(ROUNDS):
            if finding:
                fit = quick_fit(Likelihood(problem.rows(attempt.whole.live), None), None)
            # Noise spreads the readings, and would pass for a curve if the prediction had none.
            clean = problem.intensities(fit.x)
            noise = (fit.noise_std or 0) * np.random.default_rng(0).standard_normal(clean.size)
            if self._imbalance(problem, clean + noise) < MOST_IMBALANCE:
                break
            stored, shares = self._edges()
            seen = (clean + noise * (stored.shape[1] > 1)).reshape(self._readings.shape)
            quantiles = np.array(list(map(np.quantile, seen, np.nan_to_num(shares))))
            is_varied = ((shares > 0.05) & (shares < 0.95) & (quantiles > 0)).any(1, keepdims=True)
            if (usable := is_varied & (shares < 0.95) & (stored > 0)).sum() < LEAST_EDGES:
                break
            typical = float(np.median(stored[usable]))
            target = np.where(usable, np.sqrt(quantiles.clip(0) * self._exposure), 0)
            found = self._fitted(stored, target, usable, typical)
            problem, finding = self._applied(found, typical), self._finding(found)
        return (problem, finding) if finding else None

    def _cuts(self, problem: Problem) -> np.ndarray:
        """For each frame, or for all, the highest reading below each edge."""
        if problem.detector.outcomes.size:
            return problem.detector.outcomes[None, :-1]
        readings = problem.readings.reshape(self._readings.shape)
        return np.quantile(np.nan_to_num(readings), SHARES, axis=1, method="lower").T

    def _imbalance(self, problem: Problem, seen: np.ndarray) -> float:
        expected = problem.detector.expected(seen, problem.levels).reshape(self._readings.shape)
        readings, squares = problem.readings.reshape(expected.shape), []
        for cut in self._cuts(problem).T[:: 1 + problem.detector.outcomes.size // 16, :, None]:
            high = np.count_nonzero((expected > cut) & (readings <= cut), axis=1)
            low = np.count_nonzero((expected <= cut) & (readings > cut), axis=1)
            by_frame = np.mean((high - low) ** 2 / (high + low + 1))
            pooled = (high - low).sum() ** 2 / (high + low + 1 / high.size).sum()
            squares.append(max(by_frame, pooled / 3))  # one sum strays further than a mean does
        return float(max(squares))

    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's edges as they were stored, and the shares of its readings below them."""
        cuts, readings = self._cuts(self._whole), self._readings
        below = np.array([(readings <= cut[:, None]).sum(axis=1) for cut in cuts.T]).T
        shares = below / (~np.isnan(readings)).sum(axis=1, keepdims=True)
        edges = getattr(self._whole.detector, "unit_edges", cuts)
        return edges * self._levels[:, :1] * self._exposure, shares

    def _fitted(
        self, stored: np.ndarray, target: np.ndarray, usable: np.ndarray, typical: float
    ) -> Correction:
        from scipy.optimize import least_squares

        unstated = self._whole.response.unstated
        by_frame = "exposure" in unstated
        # With one edge a frame, free exposures take up any curve.
        has_curve = stored.shape[1] > 1 or not by_frame
        free = np.array([has_curve and key in unstated for key in ("black", "gamma")])
        axis = 1 if by_frame else None

        def misfits(w: np.ndarray) -> tuple[Correction, np.ndarray]:
            """In amplitude, where the quantiles of speckle are all about as sure."""
            found = Correction(w[0] * free[0] * typical, np.exp(w[1] * free[1]))
            sizes = np.sqrt(found.curve(stored, typical).clip(1e-12 * typical)) * usable
            gains = sizes.sum(axis, keepdims=True) / target.sum(axis, keepdims=True)
            gaps = (sizes / gains - target)[usable] / target[usable].mean()
            exposures = np.nan_to_num(gains / np.exp(np.nanmean(np.log(gains))), nan=1) ** 2
            # A slight pull to no correction settles what the edges leave open.
            return found._replace(exposures=exposures.ravel()), np.append(gaps, 1e-3 * w)

        best = least_squares(lambda w: misfits(w)[1], [0.0, 0.0], bounds=([-1, -2], [0.98, 2]))
        return misfits(best.x)[0]

    def _applied(self, found: Correction, typical: float) -> Problem:
        whole, detector, readings = self._whole, self._whole.detector, self._readings
        exposure, levels = self._exposure * found.exposures[:, None], self._levels[:, :1]
        stored = levels * self._exposure
        if "bounds" not in detector.offers:
            readings = found.curve(readings * stored, typical) / stored
            if (top := getattr(detector, "saturation", "none")) != "none":
                top = float(np.min(found.curve(top * stored, typical) / stored))
                detector = detector.model_copy(update={"saturation": top})
        elif detector.takes_threshold:
            stored = found.curve(stored, typical).clip(0)
        elif found.black or found.gamma != 1:
            edges = found.curve(self._edges()[0], typical).clip(1e-9 * typical)
            stored = edges[:, [edges.shape[1] // 2]]
            detector = detector.model_copy(update={"edges": rising(np.median(edges / stored, 0))})
        levels = np.broadcast_to(stored / exposure, readings.shape).ravel()
        return replace(whole, bits=readings.ravel(), thresholds=levels, detector=detector)

    def _finding(self, found: Correction) -> Finding:
        spread = found.exposures.max() / found.exposures.min()
        learnt = {
            f"a background or black level of {found.black:.3g}": found.black,
            f"a gamma of {found.gamma:.2f}": found.gamma != 1,
            f"exposures that differ by up to {spread:.2f} times (camera.exposure)": spread > 1,
        }
        return Finding(
            "camera",
            "Learnt from the readings, since held-out ones are then predicted better: "
            f"{', '.join(text for text, is_learnt in learnt.items() if is_learnt)}. The estimate's "
            "scale is then only rough.",
            "State what you know of it, as camera.black and so on." * (len(self._readings) > 1),
            "noted",
        )
