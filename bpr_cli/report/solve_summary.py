"""What `bpr solve` found, for one column of bits or for many, in numbers and in words."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from bpr_cli.core.analysis.metrics import srer_scaled_db
from bpr_cli.core.errors import first_few
from bpr_cli.core.recovery.result import LEAST_SHOWN_RATE, Result
from bpr_cli.core.recovery.tiles import TiledRecovery
from bpr_cli.core.vectors import srer_db
from bpr_cli.report.solve_tiles import tiled_sheet
from bpr_cli.report.text_tables import Table, number
from bpr_cli.runs.solving import Request

# The measures that are averaged over the columns, with their wording and format.
_MEASURES = {
    "consistency": ("consistency", ".1%"),
    "holdout_accuracy": ("held-out bits predicted", ".1%"),
    "holdout_baseline": ("held-out bits by guessing", ".1%"),
    "start_agreement_db": ("agreement of independent starts (dB)", ".1f"),
    "noise_std": ("noise standard deviation", ".3g"),
    "predicted_srer_db": ("predicted SRER (dB)", ".1f"),
    "srer_db": ("SRER against the truth (dB)", ".1f"),
    "srer_scaled_db": ("SRER against the truth, rescaled (dB)", ".1f"),
}
_SHORT = {
    "consistency": "consistency",
    "holdout_accuracy": "held-out",
    "noise_std": "noise",
    "predicted_srer_db": "predicted SRER (dB)",
    "srer_db": "SRER (dB)",
}
_CONJUGATED = (
    "The estimate is nearer the truth's conjugate than the truth. A is then conjugated, as it is "
    "when its conjugate transpose was saved. A reading is abs(A[i] @ x)**2, with no conjugate."
)


class SolveSummary:
    def __init__(self, request: Request, results: Sequence[Result]) -> None:
        self._request, self._tiles = request, results[0].tiles
        truth, data = request.truth, request.data
        self.columns = [
            _column(result, None if truth is None else truth[:, j], data.operator.is_complex)
            for j, result in enumerate(results)
        ]
        self.overall = self.columns[0] if len(results) == 1 else _combine(self.columns)
        detector, self._field = data.detectors[0], request.recovery.settings.field
        self._noun = f"readings of a {detector.name} detector"
        if detector.takes_threshold:
            self._noun = "bits"
        if isinstance(request.recovery, TiledRecovery):
            self.sheet = tiled_sheet(request.recovery, results[0], self._noun)
        else:
            self.sheet = data.instrument.sheet(data.operator, data.readings, results[0], self._noun)
        self._convention = data.instrument.convention(self._field)

    def as_json(self) -> dict[str, Any]:
        (m, n), field = self._request.data.operator.shape, self._field
        return self.overall | {
            "m": m,
            "n": n,
            "problems": len(self.columns),
            "field": field,
            "convention": self._convention,
            "assumed": self._assumptions(),
            "notices": self.notices(),
            "columns": self.columns,
            **self.sheet.json,
        }

    def _assumptions(self) -> list[str]:
        """What was taken on trust, since the readings cannot always tell."""
        request, settings = self._request, self._request.recovery.settings
        data, assumed = request.data, request.data.instrument.assumptions()
        if self._field == "real":
            assumed.append("the signal is real; if it is not, add --set field=complex")
        if request.has_thresholds:
            assumed.append("the thresholds are intensities, not amplitudes")
        if "bits" in data.detectors[0].offers and not data.operator.solver:
            assumed.append("no unstated background, which would mainly raise the estimate's scale")
        if len(settings.shape or ()) > 1 and not (data.has_frames or settings.order):
            assumed.append("the image was flattened by rows")
        return assumed

    def notices(self) -> list[str]:
        return [*self._request.data.notices, *self.own_notices()]

    def own_notices(self) -> list[str]:
        """Those that the solve gave, and not the reading of the files."""
        return [*self._request.recovery.notices, *self.overall["notices"]]

    def verdict(self) -> str:
        doubted = sum(column["trusted"] is False for column in self.columns)
        if doubted and len(self.columns) > 1:
            return f"Do not trust {doubted} of the {len(self.columns)} columns."
        if doubted and self._tiles:
            count = self._tiles.states.count("not trusted")
            return f"Do not trust {count} of the {len(self._tiles.states)} tiles."
        if doubted:
            return "Do not trust this result."
        if self.overall["trusted"]:
            return "The result passed every check."
        return "The result is unverified: some checks were not run, or could not decide."

    def tables(self) -> list[Table]:
        """The summary, then a row per column if there are several."""
        (m, n), overall, k = self._request.data.operator.shape, self.overall, len(self.columns)
        statuses = Counter(column["status"].replace("_", " ") for column in self.columns)
        status = ", ".join(f"{times} {name}" for name, times in statuses.items())
        if k == 1:
            status = f"{next(iter(statuses))}, after {overall['iterations']} iterations"
        asked = self._request.recovery.solver.name
        detector = self._request.data.detectors[0]
        many = f", in {k} columns (values are means)" * (k > 1)
        rows = [
            ["problem", f"{m} {self._noun} for {n} {self._field} unknowns{many}"],
            ["solver", overall["solver"] + f" (chosen by {asked})" * (overall["solver"] != asked)],
            ["status", status],
        ]
        rows[:1] = self.sheet.rows or rows[:1]
        if overall["dead_readings"]:
            rows.append(["dead readings left out", str(overall["dead_readings"])])
        if overall["set_aside"]:
            rows.append(["stuck readings set aside", str(overall["set_aside"])])
        for key, rate in overall["learnt"].items():
            rows += [[f"{key} rate, as learnt", f"{rate:.2g}"]] * (rate >= LEAST_SHOWN_RATE)
        for key, (name, spec) in _MEASURES.items():
            if overall.get(key) is not None:
                rows.append([name, format(overall[key], spec)])
        if not overall["scale_known"]:
            lacking = "a threshold" if detector.takes_threshold else "a gain"
            rows.append(["scale", f"unknown without {lacking}: this is a direction, of unit norm"])
        rows.append(["convention", self._convention])
        rows += [["assumed", assumption] for assumption in self._assumptions()]
        own = [Table(title, t[0], t[1:], "solve.json") for title, t in self.sheet.tables.items()]
        return [Table("Summary", [], rows), *own, *([self._column_table()] if k > 1 else [])]

    def _column_table(self) -> Table:
        shown = [key for key in _SHORT if self.overall.get(key) is not None]
        rows = [
            [
                str(j),
                column["status"],
                {True: "yes", False: "no", None: ""}[column["trusted"]],
                *(number(column[key], _MEASURES[key][1]) for key in shown),
            ]
            for j, column in enumerate(self.columns, start=1)
        ]
        header = ["column", "status", "trusted", *(_SHORT[key] for key in shown)]
        return Table("Columns", header, rows, "solve.json")


def _column(result: Result, truth: np.ndarray | None, complex_rows: bool) -> dict[str, Any]:
    values = {
        f.name: getattr(result, f.name)
        for f in fields(Result)
        if f.name not in ("x", "frames", "tiles", "unlit")
    }
    values["converged"] = result.status == "converged"
    values["unlit_pixels"] = 0 if result.unlit is None else int(result.unlit.sum())
    if truth is None:
        return values
    lit = slice(None) if result.unlit is None else ~result.unlit
    x, truth = result.x[lit], truth[lit]
    values["srer_db"] = values["srer_scaled_db"] = None
    if not truth.any():
        return values
    if srer_scaled_db(x.conj(), truth) > srer_scaled_db(x, truth) + 3 * complex_rows:
        if complex_rows:
            values["notices"] += (_CONJUGATED,)
        else:  # real rows cannot tell the two apart
            x = x.conj()
    values["srer_db"] = srer_db(x, truth) if result.scale_known else None
    return values | {"srer_scaled_db": srer_scaled_db(x, truth)}


def _combine(columns: list[dict[str, Any]]) -> dict[str, Any]:
    def each(key: str) -> list[Any]:
        return [column[key] for column in columns if column[key] is not None]

    means = {
        key: float(np.mean(each(key))) if each(key) else None
        for key in _MEASURES.keys() & columns[0].keys()
    }
    learnt = [found for found in each("learnt") if found]
    verdicts = {column["trusted"] for column in columns}
    return (
        columns[0]
        | means
        | {key: sum(each(key)) for key in ("seconds", "dead_readings", "set_aside")}
        | {
            "status": next((s for s in each("status") if s != "converged"), "converged"),
            "converged": all(each("converged")),
            "iterations": max(each("iterations")),
            "trusted": False if False in verdicts else None if None in verdicts else True,
            "learnt": {
                key: float(np.mean([found[key] for found in learnt])) for key in (learnt or [{}])[0]
            },
            "warnings": _grouped(columns, "warnings"),
            "notices": _grouped(columns, "notices"),
        }
    )


def _grouped(columns: list[dict[str, Any]], key: str) -> list[str]:
    """Each kind of warning or notice once, with its first column's numbers."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for j, column in enumerate(columns, start=1):
        for warning in column[key]:
            kinds.setdefault(re.sub(r"-?[\d.]+", "", warning), []).append((j, warning))
    grouped = []
    for (first, text), *others in kinds.values():
        likewise = f" (and likewise {first_few([str(j) for j, _ in others])})" * bool(others)
        grouped.append(f"Column {first}{likewise}: {text}")
    return grouped
