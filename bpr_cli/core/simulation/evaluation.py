"""Run a solver on a scenario, and score it from outside."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpr_cli.core.analysis import metrics
from bpr_cli.core.inference.solver import Outcome, Solver, predicted_srer_db, run_solver
from bpr_cli.core.simulation.scenario import Block, Scenario
from bpr_cli.core.simulation.signals import Image
from bpr_cli.core.simulation.tracing import Tracer
from bpr_cli.core.vectors import decibels, energy, srer_db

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
    scenario: Scenario,
    solver: Solver,
    trial: int,
    repeat: int,
    trace: bool,
    blocks: Iterable[Block] | None = None,
) -> Evaluation:
    """`blocks` are those of this trial and repeat, if they have been drawn already."""
    tiling, truth = scenario.tiling, scenario.truth(trial)
    is_image = isinstance(scenario.signal, Image)
    rng, noise_option = scenario.rng("solver", trial, repeat), getattr(solver, "noise_std", None)
    tracer = Tracer(is_image and tiling.field == "real")
    inside = tiling.split(np.ones(tiling.whole), pad="constant")
    outcomes, estimates, consistencies, informative = [], [], [], False
    for block, weights in zip(blocks or scenario.blocks(trial, repeat), inside, strict=True):
        x = np.zeros_like(block.truth)
        informative |= bool(np.ptp(block.problem.readings))
        tracer.start(block, weights)
        # Zero explains readings that are all the lowest, as those of a black patch are.
        if block.problem.readings.max() > scenario.detector.outcomes.min(initial=0):
            told = {"noise_std": block.noise_std}
            informed = solver.model_copy(update=told) if noise_option == "known" else solver
            outcomes.append(run_solver(informed, block.problem, rng, tracer if trace else None))
            x = outcomes[-1].x
        if trace:
            tracer.finish(x)
        estimates.append(x)
        consistencies.append(metrics.consistency(x, block.problem))

    estimate = tiling.join(np.array(estimates))
    scored = block.problem.layout.nearer_twin(estimate, truth)
    values: dict[str, Any] = {
        "srer_db": srer_db(scored, truth),
        "srer_scaled_db": metrics.srer_scaled_db(scored, truth),
        "consistency": float(np.mean(consistencies)),
        **_from_solver(outcomes),
    }
    if scenario.detector.takes_noise and noise_option is not None:
        values["noise_source"] = {"auto": "estimated", "known": "known"}.get(noise_option, "given")
    if not informative:
        values.update(status="constant_bits", predicted_srer_db=None)
    if is_image:
        shown = [np.abs(x) if tiling.field == "complex" else x for x in (estimate, truth)]
        values.update(psnr_db=metrics.psnr_db(*shown), ssim=metrics.ssim(*shown))
    if tiling.count == 1:
        values.update(_noise_and_bound(block, outcomes))
        values.update(scenario.sensing.scores(block.problem.operator, estimate, truth))
    return Evaluation(values, estimate, tracer.result(truth) if trace else None)


def _from_solver(outcomes: list[Outcome]) -> dict[str, Any]:
    statuses = {outcome.status for outcome in outcomes}
    values: dict[str, Any] = {
        "status": next((status for status in _STATUSES if status in statuses), None),
        "iterations": max((outcome.iterations for outcome in outcomes), default=0),
        "total_iterations": sum(outcome.iterations for outcome in outcomes),
        "seconds": sum(outcome.seconds for outcome in outcomes),
        "solver_used": outcomes[0].solver if outcomes else None,
    }
    if searches := [o.last.line_search_seconds for o in outcomes if o.last.line_search_seconds]:
        values["line_search_seconds"] = sum(searches)
    if errors := [o.last.squared_error for o in outcomes if o.last.squared_error]:
        size = sum(energy(outcome.x) for outcome in outcomes)
        values["predicted_srer_db"] = predicted_srer_db(size, sum(errors))
    return values


def _noise_and_bound(block: Block, outcomes: list[Outcome]) -> dict[str, float | None]:
    error = block.least_error
    learnt = outcomes[0].last.learnt if outcomes else {}
    return {f"learnt_{key}": value for key, value in learnt.items()} | {
        "crb_srer_db": decibels(energy(block.truth), error) if error else None,
        "noise_std": block.noise_std or None,
        "solver_noise_std": outcomes[0].last.noise_std if outcomes else None,
    }
