"""What `bpr predict` reports: a row for each grid point, and notes on where to doubt it."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bpr_cli.config.experiment import Experiment
from bpr_cli.config.sections import show
from bpr_cli.core.analysis.best_level import BARRIER_MARGIN
from bpr_cli.core.simulation.prediction import Theory, why_no_theory
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.core.simulation.signals import Sparse, Sphere
from bpr_cli.report.tables import cell_table
from bpr_cli.report.text_tables import Table, number
from bpr_cli.runs.plan import Plan, PlannedCell
from bpr_cli.runs.task_states import count

# With fewer non-zeros than this, single trials scatter by several decibels about the theory.
FEW_ENTRIES = 32
# Each remark, as the table has it, and what it means.
_REMARKS = {
    "no recovery": "the readings are too few, and a solver that starts blind stays at 0 dB.",
    "not from a blind start": (
        "the readings hold that SRER, but a solver that starts with no knowledge of the signal is "
        "expected to stop at the blind start's value."
    ),
    "marginal": (
        f"an m for the target is under {BARRIER_MARGIN:g} times the fewest from which a blind "
        "start works. Many trials may fail there, so check it with bpr run."
    ),
}
_HEADINGS = {
    "theory_srer_db": ("theory (dB)", ".1f"),
    "blind_srer_db": ("blind start (dB)", ".1f"),
    "fewest_m": ("fewest m", "d"),
    "best_m": ("its fewest m", "d"),
}


@dataclass(frozen=True)
class Forecast:
    plan: Plan
    """A cell for each grid point, in place of one for each solver there."""
    scenarios: list[Scenario]
    table: pd.DataFrame
    notes: list[str]


def forecast(experiment: Experiment, target: float | None) -> Forecast:
    points = {cell.scenario: cell.columns for cell in experiment.grid.cells}
    theory, cells, rows = Theory(), [], []
    for scenario, columns in points.items():
        row = _row(theory, scenario, target)
        values = row.get("theory_srer_db"), row.get("blind_srer_db")
        own = {key: value for key, value in columns.items() if not key.startswith("solvers.")}
        cells.append(PlannedCell(own | {"solver": "theory"}, "theory", "", "", "", *values))
        rows.append(row)
    axes = [axis for axis in experiment.grid.axes if not axis.startswith("solvers.")]
    plan = Plan(experiment.name, 1, 1, False, axes, experiment.figures, [], cells)

    names = ["theory_srer_db", "blind_srer_db"]
    if target is not None:
        settings = dict.fromkeys(key for row in rows for key in row if key.startswith("best_"))
        settings.pop("best_m", None)
        names += ["target_db", "fewest_m", *settings, "best_m"]
    found = pd.DataFrame(rows, columns=[*names, "remark"])
    found = found.astype({name: "Int64" if name.endswith("_m") else float for name in names})
    table = cell_table(plan).drop(columns="solver").join(found)
    return Forecast(plan, list(points), table, _notes(list(points), found))


def _row(theory: Theory, scenario: Scenario, target: float | None) -> dict[str, Any]:
    if reason := why_no_theory(scenario):
        return {"remark": f"the theory does not apply: {reason}"}
    best, blind = theory.predict(scenario)
    row: dict[str, Any] = {"theory_srer_db": best, "blind_srer_db": blind}
    remarks = ["no recovery"] * (best == 0) + ["not from a blind start"] * (blind < best)
    if target is not None:
        design = theory.design(scenario, target)
        row |= {"target_db": target, "fewest_m": design.m, "best_m": design.best_m}
        row[f"best_{design.setting}"] = design.best_m and design.best_value
        remarks += ["target out of reach"] if design.m is None else []
        remarks += ["marginal"] if design.m and design.is_marginal else []
    return row | {"remark": "; ".join(remarks)}


def _notes(scenarios: list[Scenario], found: pd.DataFrame) -> list[str]:
    reasons = Counter(map(why_no_theory, scenarios))
    notes = [
        f"The theory does not apply at {count(points, 'grid point')}: {reason}."
        for reason, points in reasons.items()
        if reason
    ]
    notes += [
        f"'{remark}': {meaning}"
        for remark, meaning in _REMARKS.items()
        if found.remark.str.contains(remark).any()
    ]
    if "best_m" in found and (found.best_m > found.fewest_m).any():
        notes.append(
            "Where the config's own setting needs fewer measurements than the best one, it is "
            "the riskier: it lies nearer to where a blind start fails, or tells less of the norm."
        )
    covered = [scenario for scenario in scenarios if not why_no_theory(scenario)]
    if any(isinstance(s.signal, Sparse) for s in covered):
        notes.append("A sparse signal's values are for a solver that uses it: prior: sparse.")
    if any(not isinstance(s.signal, Sphere) for s in covered):
        notes.append("The values are for a solver that assumes no structure in the signal.")
    if any(getattr(s.signal, "nonzeros", s.layout.n) < FEW_ENTRIES for s in covered):
        notes.append(
            f"The theory is for long signals. With fewer than {FEW_ENTRIES} non-zero entries, "
            "take it as a rough guide."
        )
    return notes


def short_forecast(found: Forecast) -> Table:
    table, keys = found.table, list(dict.fromkeys([*found.plan.axes, "n", "m"]))
    headings = {
        name: _HEADINGS.get(name, (name.replace("_", " "), ".3g"))
        for name in table.loc[:, "theory_srer_db":].columns.drop("remark")
        if name != "target_db"
    }
    if table.blind_srer_db.equals(table.theory_srer_db):
        del headings["blind_srer_db"]
    rows = [
        [
            *("" if row[key] is None else show(row[key]) for key in keys),
            *(number(row[name], spec) for name, (_, spec) in headings.items()),
            row["remark"].partition(":")[0],
        ]
        for row in table.to_dict("records")
    ]
    header = [*keys, *(heading for heading, _ in headings.values()), ""]
    return Table("Prediction", header, rows, "predicted.csv")


def along_oversampling(found: Forecast, ratios: list[float]) -> Plan:
    """The plan of a forecast of one grid point, spread over several m/n."""
    theory, (cell,), (scenario,) = Theory(), found.plan.cells, found.scenarios
    cells = []
    for ratio in ratios:
        best, blind = theory.predict(scenario, ratio)
        columns = cell.columns | {"oversampling": ratio}
        cells.append(replace(cell, columns=columns, theory_srer_db=best, blind_srer_db=blind))
    return replace(found.plan, axes=["oversampling"], cells=cells, figures=None)
