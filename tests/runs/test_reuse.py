"""Consecutive tasks share what they draw, and no number shows it."""

import gc
import weakref

import numpy as np
import pytest

from bpr_cli.config.experiment import load_experiment
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.runs import task as task_module
from bpr_cli.runs.plan import Plan, arrays_of, tasks_of
from bpr_cli.runs.task import Record

SWEEP = """
trials: 2
signal: {n: 20}
sensing: {kind: gaussian, oversampling: [8, 9]}
noise: {snr_db: [10, 30], repeats: 2}
solvers: [{name: bpr, iterations: 9}, {name: bayes, iterations: 3}]
"""
VARIED = """
trials: 1
seed: [0, 1]
signal: [{kind: sphere, n: 8}, {kind: sinusoids, n: 8}, {kind: sphere, n: 8, field: complex}]
sensing: {kind: complex-gaussian, oversampling: 8}
threshold: [equiprobable, adaptive]
solvers: [{name: phaselift, iterations: 3}, {name: ml, iterations: 3}]
"""


def planned(tmp_path, config):
    (tmp_path / "c.yaml").write_text(config)
    experiment = load_experiment(tmp_path / "c.yaml", [])
    return tasks_of(experiment, Plan.of(experiment)), arrays_of(experiment)


def numbers(task, inputs):
    record = Record.decode(task.run(inputs))
    values = {key: value for key, value in record.values.items() if "seconds" not in key}
    return values, record.estimate.tobytes()


@pytest.mark.parametrize("config", [SWEEP, VARIED])
def test_a_task_gives_the_same_numbers_after_any_other(tmp_path, monkeypatch, config):
    tasks, inputs = planned(tmp_path, config)
    in_order = {task.name: numbers(task, inputs) for task in tasks}
    for i in np.random.default_rng(0).permutation(len(tasks)):
        assert numbers(tasks[i], inputs) == in_order[tasks[i].name]
    monkeypatch.setattr(task_module, "MAX_FORMED_ENTRIES", 0)  # nothing is kept
    assert {task.name: numbers(task, inputs) for task in tasks} == in_order


def test_each_matrix_and_problem_is_drawn_once_and_then_let_go(tmp_path, monkeypatch):
    operators, problems = [], []
    draw_operator, draw_blocks = Scenario.operator, Scenario.blocks

    def operator(*arguments):
        gc.collect()
        assert not any(alive() for alive in operators)
        operators.append(weakref.ref(drawn := draw_operator(*arguments)))
        return drawn

    def blocks(scenario, trial, repeat, operator):
        problems.append((trial, repeat))
        yield from draw_blocks(scenario, trial, repeat, operator)

    monkeypatch.setattr(Scenario, "operator", operator)
    monkeypatch.setattr(Scenario, "blocks", blocks)
    tasks, inputs = planned(tmp_path, SWEEP)
    for task in tasks:
        numbers(task, inputs)
    assert (len(tasks), len(problems), len(operators)) == (32, 16, 4)
