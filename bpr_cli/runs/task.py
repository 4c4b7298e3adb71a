"""A task of a sweep, and its record."""

import io
import json
import threading
from collections.abc import Iterable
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
from bpr_cli.runs.engine import Failure, Inputs, Task
from bpr_cli.runs.provenance import FORMAT_VERSION, fingerprint

_PARTS: dict[str, Any] = {
    "signal": SIGNALS,
    "sensing": INSTRUMENTS,
    "threshold": THRESHOLDS,
    "detector": DETECTORS,
}
_PLAIN_COMPARATOR: tuple[str, dict[str, Any]] = "comparator", {}
# The most readings that a worker keeps between tasks (64 MiB with their levels).
MAX_KEPT_READINGS = 2**22


@dataclass(frozen=True)
class Record:
    """A finished task, as a .npz file. The format's checksums reveal any damage."""

    name: str
    settings: dict[str, Any]
    values: dict[str, Any]
    estimate: np.ndarray
    truth: np.ndarray | None = None
    trace: np.ndarray | None = None

    def encode(self) -> bytes:
        arrays: Any = {key: v for key, v in vars(self).items() if isinstance(v, np.ndarray)}
        meta = {"name": self.name, "settings": self.settings, "values": self.values}
        text = json.dumps({"format_version": FORMAT_VERSION, **meta}, default=lambda x: x.item())
        buffer = io.BytesIO()
        np.savez(buffer, meta=np.array(text.encode()), **arrays)
        return buffer.getvalue()

    @classmethod
    def decode(cls, data: bytes) -> "Record":
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = {key: file[key] for key in file.files}
        meta = json.loads(arrays.pop("meta").item())
        return cls(meta["name"], meta["settings"], meta["values"], **arrays)


@dataclass(frozen=True, slots=True)
class SweepTask(Task):
    """One solver on one draw of one grid point. Its inputs are the signal's and sensing's data."""

    settings: dict[str, Any]
    code: str
    """The fingerprint that the worker's code must have."""
    trial: int
    repeat: int
    trace: bool

    def run(self, inputs: Inputs) -> bytes | Failure:
        settings, trial = self.settings, self.trial
        if fingerprint(parts_of(settings)) != self.code:
            return Failure("the worker's numerical code differs from the code that planned the run")
        signal, sensing, threshold, detector, camera = _options_of(json.dumps(settings))
        signal_data, sensing_data = (inputs[digest] if digest else None for digest in self.inputs)
        parts = signal, sensing.holding(sensing_data), threshold, float(settings["snr_db"])
        scenario = Scenario(settings["seed"], *parts, signal_data, detector, camera)
        solver = SOLVERS.find(settings["solver"][0]).parse(settings["solver"][1])
        blocks = _last_draw.blocks_of(self, scenario, solver)
        found = evaluate(scenario, solver, trial, self.repeat, self.trace, blocks)
        # Figures show the first draw, so only its record carries the truth.
        truth = scenario.truth(0) if trial == self.repeat == 0 else None
        record = Record(self.name, settings, found.values, found.estimate, truth, found.trace)
        return record.encode()


@lru_cache(256)
def _options_of(text: str) -> list[Any]:
    """A scenario's. Parsing them for each task would take a fifth of a small one's time."""
    settings = {"detector": _PLAIN_COMPARATOR, "camera": {}} | json.loads(text)
    parts = [known.find(settings[key][0]).parse(settings[key][1]) for key, known in _PARTS.items()]
    return [*parts, SimulatedCamera.parse(settings["camera"])]


def parts_of(settings: dict[str, Any]) -> str:
    """The names of what may come from plugins, for `fingerprint`."""
    parts = "solver", "sensing", "detector"
    return " ".join(settings.get(part, _PLAIN_COMPARATOR)[0] for part in parts)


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

    def blocks_of(self, task: SweepTask, scenario: Scenario, solver: Solver) -> Iterable[Block]:
        layout, settings = scenario.layout, task.settings | {"solver": None}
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
