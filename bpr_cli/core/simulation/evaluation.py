"""Run a solver on a scenario, and score it from outside."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpr_cli.core.analysis import metrics
from bpr_cli.core.analysis.bound import least_error
from bpr_cli.core.inference.solver import Iterate, Outcome, Solver, predicted_srer_db, run_solver
from bpr_cli.core.simulation.scenario import Block, Scenario
from bpr_cli.core.simulation.signals import Image
from bpr_cli.core.vectors import align, decibels, energy, fix_phase, srer_db

# An image has the first of these that any of its patches has.
_STATUSES = ("non_finite", "iteration_limit", "converged")


@dataclass(frozen=True)
class Evaluation:
    values: dict[str, Any]
    """Numbers and words, by their column in the results."""
    estimate: np.ndarray
    trace: np.ndarray | None
    """A row per iteration: SRER, consistency, cost."""


def evaluate(
    scenario: Scenario, solver: Solver, trial: int, repeat: int, trace: bool
) -> Evaluation:
    tiling, truth = scenario.tiling, scenario.truth(trial)
    is_image = isinstance(scenario.signal, Image)
    rng = scenario.rng("solver", trial, repeat)
    tracer = _Tracer(is_image)
    inside = tiling.split(np.ones(tiling.whole), pad="constant")
    outcomes, estimates, consistencies, informative = [], [], [], False
    for block, weights in zip(scenario.blocks(trial, repeat), inside, strict=True):
        x = np.zeros_like(block.truth)
        informative |= bool(np.ptp(block.problem.readings))
        tracer.start(block, weights)
        # Zero explains readings that are all the lowest, as those of a black patch are.
        if block.problem.readings.max() > scenario.detector.outcomes[0]:
            informed = _with_known_noise(solver, block.noise_std)
            outcomes.append(run_solver(informed, block.problem, rng, tracer if trace else None))
            x = outcomes[-1].x
        if trace:
            tracer.finish(x)
        estimates.append(x)
        consistencies.append(metrics.consistency(x, block.problem))

    estimate = tiling.join(np.array(estimates))
    values: dict[str, Any] = {
        "srer_db": srer_db(estimate, truth),
        "srer_scaled_db": metrics.srer_scaled_db(estimate, truth),
        "consistency": float(np.mean(consistencies)),
        **_from_solver(solver, outcomes),
    }
    if not scenario.detector.takes_noise:
        values.pop("noise_source", None)
    if not informative:
        values.update(status="constant_bits", predicted_srer_db=None)
    if is_image:
        values.update(psnr_db=metrics.psnr_db(estimate, truth), ssim=metrics.ssim(estimate, truth))
    if tiling.count == 1:
        values.update(_noise_and_bound(block, outcomes))
    return Evaluation(values, estimate, tracer.result(truth) if trace else None)


def _with_known_noise(solver: Solver, noise_std: float) -> Solver:
    is_told = getattr(solver, "noise_std", None) == "known"
    return solver.model_copy(update={"noise_std": noise_std}) if is_told else solver


def _from_solver(solver: Solver, outcomes: list[Outcome]) -> dict[str, Any]:
    statuses = {outcome.status for outcome in outcomes}
    values: dict[str, Any] = {
        "status": next((status for status in _STATUSES if status in statuses), None),
        "iterations": max((outcome.iterations for outcome in outcomes), default=0),
        "total_iterations": sum(outcome.iterations for outcome in outcomes),
        "seconds": sum(outcome.seconds for outcome in outcomes),
        "solver_used": outcomes[0].solver if outcomes else None,
    }
    if (option := getattr(solver, "noise_std", None)) is not None:
        values["noise_source"] = {"auto": "estimated", "known": "known"}.get(option, "given")
    if searches := [o.last.line_search_seconds for o in outcomes if o.last.line_search_seconds]:
        values["line_search_seconds"] = sum(searches)
    if errors := [o.last.squared_error for o in outcomes if o.last.squared_error]:
        size = sum(energy(outcome.x) for outcome in outcomes)
        values["predicted_srer_db"] = predicted_srer_db(size, sum(errors))
    return values


def _noise_and_bound(block: Block, outcomes: list[Outcome]) -> dict[str, float | None]:
    error = least_error(block.problem, block.truth, block.noise_std)
    learnt = outcomes[0].last.learnt if outcomes else {}
    return {f"learnt_{key}": value for key, value in learnt.items()} | {
        "crb_srer_db": decibels(energy(block.truth), error) if error else None,
        "noise_std": block.noise_std or None,
        "solver_noise_std": outcomes[0].last.noise_std if outcomes else None,
    }


class _Tracer:
    """Sums error, consistency and cost over the blocks. One that stops early keeps its values."""

    def __init__(self, is_image: bool) -> None:
        self._is_image = is_image
        self._total = np.zeros((1, 3))
        self._blocks = 0

    def start(self, block: Block, weights: np.ndarray) -> None:
        self._block, self._weights = block, weights
        self._rows: list[tuple[float, float, float]] = []

    def __call__(self, step: Iterate) -> None:
        truth = self._block.truth
        x = fix_phase(step.x) if self._is_image else align(step.x, truth)
        error = energy((x - truth) * self._weights)
        cost = np.nan if step.cost is None else step.cost
        self._rows.append((error, metrics.consistency(step.x, self._block.problem), cost))

    def finish(self, x: np.ndarray) -> None:
        if not self._rows:
            self(Iterate(x, cost=0.0))
        length = max(len(self._total), len(self._rows))
        self._total = extend(self._total, length) + extend(np.array(self._rows), length)
        self._blocks += 1

    def result(self, truth: np.ndarray) -> np.ndarray:
        errors, consistency, cost = self._total.T
        power = energy(truth)
        srer = [decibels(power, error) for error in errors]
        return np.column_stack([srer, consistency / self._blocks, cost])


def extend(trace: np.ndarray, length: int) -> np.ndarray:
    """The trace with its last row repeated up to `length` rows."""
    return trace[np.minimum(np.arange(length), len(trace) - 1)]
