"""What `bpr predict` reports: a row for each grid point, and notes on where to doubt it."""

from collections import Counter
from collections.abc import Collection
from textwrap import fill
from typing import Any

from bpr_cli.config.experiment import Experiment
from bpr_cli.core.analysis.state_evolution import BARRIER_MARGIN
from bpr_cli.core.errors import count
from bpr_cli.core.simulation.prediction import Theory, why_no_theory
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.core.simulation.signals import Sparse, Sphere
from bpr_cli.report.arrangement import Cells
from bpr_cli.report.labels import metrics_of, number
from bpr_cli.report.page import Table
from bpr_cli.report.tables import SIZES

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
# A config that sweeps nothing is drawn at these multiples of its own m/n.
_AROUND = (0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 4)


def forecast(experiment: Experiment, target: float | None) -> tuple[dict[str, Any], Table, Cells]:
    """The whole table, a short one with notes, and what to draw."""
    points = {cell.scenario: cell.columns for cell in experiment.grid.cells}
    theory = Theory()
    rows = [columns | _row(theory, scenario, target) for scenario, columns in points.items()]
    axes = [axis for axis in experiment.grid.axes if not axis.startswith("solvers.")]
    settings = [row["setting"] for row in rows if "setting" in row]
    design = ["target_db", "fewest_m", *settings, "best_m"] * (target is not None)
    names = *SIZES, *axes, "theory_srer_db", "blind_srer_db", *design, "remark"
    table = {name: [row.get(name) for row in rows] for name in names}
    short = Table.of("Prediction", _shown(table, axes), "predicted.csv", _notes(points, rows))

    if len(rows) == 1 and not why_no_theory(scenario := next(iter(points))):
        (own,), axes, rows = rows, ["oversampling"], []
        for ratio in (float(f"{own['oversampling'] * factor:.3g}") for factor in _AROUND):
            best, blind = theory.predict(scenario, ratio)
            rows.append(
                own | {"oversampling": ratio, "theory_srer_db": best, "blind_srer_db": blind}
            )
    return table, short, Cells(rows, axes)


def _row(theory: Theory, scenario: Scenario, target: float | None) -> dict[str, Any]:
    if reason := why_no_theory(scenario):
        return {"remark": f"the theory does not apply: {reason}"}
    best, blind = theory.predict(scenario)
    row: dict[str, Any] = {"theory_srer_db": best, "blind_srer_db": blind}
    remarks = ["no recovery"] * (best == 0) + ["not from a blind start"] * (blind < best)
    if target is not None:
        design = theory.design(scenario, target)
        row |= {"target_db": target, "fewest_m": design.m, "best_m": design.best_m}
        row["setting"] = f"best_{design.setting}"
        row[row["setting"]] = design.best_m and design.best_value
        remarks += ["target out of reach"] if design.m is None else []
        remarks += ["marginal"] if design.m and design.is_marginal else []
    return row | {"remark": "; ".join(remarks)}


def _notes(scenarios: Collection[Scenario], rows: list[dict[str, Any]]) -> str:
    reasons = Counter(map(why_no_theory, scenarios))
    notes = [
        f"The theory does not apply at {count(points, 'grid point')}: {reason}."
        for reason, points in reasons.items()
        if reason
    ]
    notes += [
        f"'{remark}': {meaning}"
        for remark, meaning in _REMARKS.items()
        if any(remark in row["remark"] for row in rows)
    ]
    if any(row.get("fewest_m") and row["fewest_m"] < (row["best_m"] or 0) for row in rows):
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
    return "".join("\n" + fill(note, 100, subsequent_indent="  ") for note in notes)


def _shown(table: dict[str, Any], axes: list[str]) -> dict[str, Any]:
    shown = {key: table[key] for key in (*axes, "n", "m")} | metrics_of(table)
    if table["blind_srer_db"] == table["theory_srer_db"]:
        del shown["blind start (dB)"]
    for name in (name for name in table if name.startswith(("fewest_", "best_"))):
        heading = "its fewest m" if name == "best_m" else name.replace("_", " ")
        shown[heading] = [number(v, "d" if name.endswith("_m") else ".3g") for v in table[name]]
    return shown | {"": [remark.partition(":")[0] for remark in table["remark"]]}
