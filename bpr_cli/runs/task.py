"""The one function that every worker runs."""

import json
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bpr_cli.core.detectors import DETECTORS
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.instruments import INSTRUMENTS
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.layout import MAX_FORMED_ENTRIES
from bpr_cli.core.simulation.camera import SimulatedCamera
from bpr_cli.core.simulation.evaluation import evaluate
from bpr_cli.core.simulation.scenario import Block, Scenario
from bpr_cli.core.simulation.signals import SIGNALS
from bpr_cli.core.simulation.thresholds import THRESHOLDS
from bpr_cli.core.solvers import SOLVERS
from bpr_cli.runs.batches import Failure
from bpr_cli.runs.fingerprint import fingerprint
from bpr_cli.runs.records import Record

_PARTS: dict[str, Any] = {
    "signal": SIGNALS,
    "sensing": INSTRUMENTS,
    "threshold": THRESHOLDS,
    "detector": DETECTORS,
}
_PLAIN_COMPARATOR: tuple[str, dict[str, Any]] = "comparator", {}
# The most readings that a worker keeps between tasks (64 MiB with their levels).
MAX_KEPT_READINGS = 2**22
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True, slots=True)
class Task:
    """One solver on one draw of one grid point. Plain data, so that any worker can take it."""

    name: str
    """The name of its record."""
    cell: str
    """How messages refer to its cell."""
    settings: str
    code: str
    """The fingerprint that the worker's code must have."""
    inputs: tuple[str | None, str | None]
    """The digests of the signal's and the sensing model's data."""
    trial: int
    repeat: int
    trace: bool

    @property
    def title(self) -> str:
        return f"{self.cell}, trial {self.trial}, repeat {self.repeat}"

    @property
    def kind(self) -> str:
        return "{} {}".format(*_solver_of(self.settings))

    def run(self, inputs: Arrays) -> bytes | Failure:
        if fingerprint(parts_of(self.settings)) != self.code:
            return Failure("the worker's numerical code differs from the code that planned the run")
        return _compute(self, inputs).encode()


@lru_cache(1024)
def _solver_of(settings: str) -> list[Any]:
    return json.loads(settings)["solver"]


@lru_cache(1024)
def parts_of(settings: str) -> str:
    """The names of what may come from plugins, for `fingerprint`."""
    parts = json.loads(settings)
    return " ".join(parts.get(k, _PLAIN_COMPARATOR)[0] for k in ("solver", "sensing", "detector"))


def settings_of(scenario: Scenario, solver: Solver) -> str:
    """All that decides a cell's numbers, apart from the code and the content of input files."""
    settings: dict[str, Any] = {"seed": scenario.seed, "snr_db": repr(scenario.snr_db)}
    for part in _PARTS:
        options = getattr(scenario, part)
        values = options.model_dump(exclude_defaults=True)
        for key in getattr(options, "files", ()):  # a file counts by its content, wherever it is
            group, _, name = key.rpartition(".")
            values.get(group, values)[name] = ""
        settings[part] = options.name, values
    if settings["detector"] == _PLAIN_COMPARATOR:  # its records keep the names of format 1
        del settings["detector"]
    if not scenario.camera.is_ideal:
        settings["camera"] = scenario.camera.model_dump(exclude_defaults=True)
    settings["solver"] = solver.name, solver.model_dump(exclude_defaults=True)
    return json.dumps(settings, sort_keys=True, default=str)


class _LastDraw(threading.local):
    """A thread's last operator, with the work cached on it, and its last problem.

    Both follow from the settings alone, so that keeping them changes no number.
    """

    operator: Operator | None = None
    blocks: list[Block] | None = None
    operator_key: object = None
    problem_key: object = None

    def blocks_of(self, task: Task, scenario: Scenario, solver: Solver) -> Iterable[Block]:
        layout, settings = scenario.layout, json.loads(task.settings) | {"solver": None}
        # A plugin might write to what it is given.
        may_keep = type(solver) in SOLVERS.built_in and layout.m * layout.n <= MAX_FORMED_ENTRIES
        sensing = settings["sensing"], task.inputs[1], scenario.tiling
        operator_key = (scenario.seed, task.trial, sensing) if may_keep else None
        problem_key = settings, task.inputs, task.repeat
        # The old one goes before the new one is drawn, and a failed draw leaves nothing.
        if operator_key != self.operator_key:
            self.operator, self.blocks, self.operator_key = None, None, operator_key
        if problem_key != self.problem_key:
            self.blocks, self.problem_key = None, problem_key

        if may_keep and self.operator is None:
            self.operator = scenario.operator(task.trial)
        fresh = scenario.blocks(task.trial, task.repeat, self.operator)
        if may_keep and scenario.tiling.count * layout.m <= MAX_KEPT_READINGS:
            self.blocks = self.blocks or list(fresh)
        return self.blocks or fresh


_last_draw = _LastDraw()


def _compute(task: Task, inputs: Arrays) -> Record:
    settings = json.loads(task.settings)

    def build(part: str, registry: Any) -> Any:
        name, options = settings.get(part, _PLAIN_COMPARATOR)
        return registry.find(name).parse(options)

    signal, sensing, threshold, detector = (build(*entry) for entry in _PARTS.items())
    signal_data, sensing_data = (inputs[digest] if digest else None for digest in task.inputs)
    snr_db = float(settings["snr_db"])
    parts = signal, sensing.holding(sensing_data), threshold
    camera = SimulatedCamera.parse(settings.get("camera", {}))
    scenario = Scenario(settings["seed"], *parts, snr_db, signal_data, detector, camera)
    solver = build("solver", SOLVERS)
    blocks = _last_draw.blocks_of(task, scenario, solver)
    found = evaluate(scenario, solver, task.trial, task.repeat, task.trace, blocks)
    # Figures show the first draw, so only its record carries the truth.
    truth = scenario.truth(0) if task.trial == task.repeat == 0 else None
    return Record(task.name, settings, found.values, found.estimate, truth, found.trace)
