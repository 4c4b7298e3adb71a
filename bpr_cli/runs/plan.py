"""What a run consists of. It is stored, so that reports never depend on today's config reader."""

import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

from bpr_cli.config.experiment import Experiment
from bpr_cli.config.grid import Cell
from bpr_cli.core.errors import show
from bpr_cli.core.simulation.prediction import Theory, why_no_theory
from bpr_cli.core.solvers import SOLVERS
from bpr_cli.runs.engine import Inputs
from bpr_cli.runs.provenance import FORMAT_VERSION, digest, fingerprint
from bpr_cli.runs.task import SweepTask, parts_of, settings_of


@dataclass(frozen=True)
class PlannedCell:
    """One solver at one grid point."""

    columns: dict[str, Any]
    solver: str
    """The solver's name, where `columns` has its label."""
    settings: str
    code: str
    data: str
    """With the two above: hashes of the settings, the numerical code and the input data."""
    theory_srer_db: float | None = None
    blind_srer_db: float | None = None
    """With the one above: state evolution's prediction, where it applies and the plan has it."""

    @property
    def options(self) -> dict[str, Any]:
        """The solver's swept options."""
        return {key: value for key, value in self.columns.items() if key.startswith("solvers.")}

    @property
    def point(self) -> dict[str, Any]:
        """The columns that all solvers of a problem share."""
        return {key: value for key, value in self.columns.items() if not key.startswith("solver")}

    @property
    def signal(self) -> tuple[str, ...]:
        """The swept names that tell one signal from another."""
        own = (value for key, value in self.columns.items() if key.startswith("signal"))
        return tuple(value for value in own if isinstance(value, str))

    def record_name(self, trial: int, repeat: int) -> str:
        return f"{self.settings}-t{trial}-r{repeat}.{self.code}.{self.data}"


@dataclass(frozen=True)
class Plan:
    name: str
    trials: int
    repeats: int
    trace: bool
    axes: list[str]
    figures: list[dict[str, Any]] | None
    notices: list[str]
    cells: list[PlannedCell]

    @classmethod
    def of(cls, experiment: Experiment) -> "Plan":
        theory, scenarios = Theory(), dict.fromkeys(cell.scenario for cell in experiment.grid.cells)
        predictions = {s: () if why_no_theory(s) else theory.predict(s) for s in scenarios}
        cells = []
        for cell in experiment.grid.cells:
            settings = settings_of(cell.scenario, cell.solver)
            code, data = fingerprint(parts_of(json.loads(settings))), repr(_digests(cell))
            known = cell.columns, cell.solver.name, digest(settings, 16), code, digest(data, 8)
            cells.append(PlannedCell(*known, *predictions[cell.scenario]))
        name = os.fsencode(experiment.name).decode(errors="replace")
        counts = experiment.trials, experiment.repeats, experiment.trace
        shown = experiment.grid.axes, experiment.figures, experiment.inputs.notices
        return cls(name, *counts, *shown, cells)

    def draws(self) -> Iterator[tuple[int, int]]:
        return product(range(self.trials), range(self.repeats))

    def rows(self) -> set[object]:
        """One plan has every row of another's tables if it has all of these."""
        cells = {(cell.columns["solver"], cell.settings, cell.data) for cell in self.cells}
        return {*cells, *self.draws()}

    def values_of(self, column: str) -> list[Any]:
        """A column's distinct values, in the config's order."""
        found = (cell.columns.get(column) for cell in self.cells)
        return list(dict.fromkeys(value for value in found if value is not None))

    def title(self, cell: PlannedCell) -> str:
        point = [f"{axis}={show(cell.columns[axis])}" for axis in self.axes if axis in cell.columns]
        return ", ".join([cell.columns["solver"], *point])

    def to_json(self) -> str:
        data = asdict(self)
        for cell in data["cells"]:  # JSON has no infinity
            cell["columns"]["snr_db"] = repr(cell["columns"]["snr_db"])
        return json.dumps({"format_version": FORMAT_VERSION, **data}, indent=1) + "\n"

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Plan":
        cells = [PlannedCell(**cell) for cell in data["cells"]]
        for cell in cells:
            cell.columns["snr_db"] = float(cell.columns["snr_db"])
        rest = {key: data[key] for key in data.keys() - {"format_version", "cells"}}
        return cls(cells=cells, **rest)


def tasks_of(experiment: Experiment, plan: Plan) -> list[SweepTask]:
    """In a fixed order, which shards rely on. Cells with equal settings share their tasks.

    Tasks with one matrix come together, and among them those with one problem, so that a worker
    can reuse what it has drawn. A problem's solvers are shuffled, or else one would always
    do the work that they share, and a shard could get all the tasks of the slowest. Plugins share
    nothing, and come last.
    """
    matrices: dict[str, int] = {}
    points: dict[str, int] = {}
    placed: dict[str, tuple[tuple[Any, ...], SweepTask]] = {}
    for cell, planned in zip(experiment.grid.cells, plan.cells, strict=True):
        scenario, title = cell.scenario, plan.title(planned)
        settings = json.loads(settings_of(scenario, cell.solver))
        common = "{} {}".format(*settings["solver"]), _digests(cell), settings, planned.code
        sensing = repr((scenario.seed, scenario.sensing, scenario.tiling))
        matrix = matrices.setdefault(sensing, len(matrices))
        point = points.setdefault(repr(settings | {"solver": None}), len(points))
        is_plugin = type(cell.solver) not in SOLVERS.built_in
        for trial, repeat in plan.draws():
            name, draw = planned.record_name(trial, repeat), f"trial {trial}, repeat {repeat}"
            task = SweepTask(name, f"{title}, {draw}", *common, trial, repeat, plan.trace)
            lot = digest(f"{planned.settings} {trial} {repeat}", 8)
            place = (1,) if is_plugin else (0, matrix, trial, point, repeat, lot)
            placed.setdefault(name, (place, task))
    return [task for _, task in sorted(placed.values(), key=lambda pair: pair[0])]


def arrays_of(experiment: Experiment) -> Inputs:
    found = (data for c in experiment.grid.cells for data in (c.signal_input, c.sensing_input))
    return {data.digest: data.values for data in found if data}


def _digests(cell: Cell) -> tuple[str | None, str | None]:
    signal, sensing = cell.signal_input, cell.sensing_input
    return signal.digest if signal else None, sensing.digest if sensing else None
