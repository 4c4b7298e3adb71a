"""What `bpr solve` found, for one column of bits or for many, in numbers and in words."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from bpr_cli.core.analysis.metrics import srer_scaled_db
from bpr_cli.core.dataset import Dataset
from bpr_cli.core.errors import first_few, show_shape
from bpr_cli.core.instruments.base import Sheet
from bpr_cli.core.numerics.mosaic import show_region
from bpr_cli.core.operators.layout import Layout, layout_of
from bpr_cli.core.recovery.result import LEAST_SHOWN_RATE, Result, combined
from bpr_cli.core.vectors import srer_db
from bpr_cli.report.labels import number
from bpr_cli.report.page import Table
from bpr_cli.runs.solving import Request

_COUNTS = {"dead_readings": "dead readings left out", "set_aside": "stuck readings set aside"}
# The measures, with their wording, their format, and any heading in the table of columns.
_MEASURES = {
    "consistency": ("consistency", ".1%", "consistency"),
    "holdout_accuracy": ("held-out bits predicted", ".1%", "held-out"),
    "holdout_baseline": ("held-out bits by guessing", ".1%", ""),
    "start_agreement_db": ("agreement of independent starts (dB)", ".1f", ""),
    "noise_std": ("noise standard deviation", ".3g", "noise"),
    "predicted_srer_db": ("predicted SRER (dB)", ".1f", "predicted SRER (dB)"),
    "srer_db": ("SRER against the truth (dB)", ".1f", "SRER (dB)"),
    "srer_scaled_db": ("SRER against the truth, rescaled (dB)", ".1f", ""),
}
# What solve.json has of each tile, with the values of an empty one.
_RECORDED = {"trusted": None, "holdout_accuracy": None, "warnings": ()}
_CONJUGATED = (
    "The estimate is nearer the truth's conjugate than the truth. A is then conjugated, as it is "
    "when its conjugate transpose was saved. A reading is abs(A[i] @ x)**2, with no conjugate."
)


class SolveSummary:
    def __init__(self, request: Request, results: Sequence[Result]) -> None:
        self._request, self._tiles = request, results[0].tiles
        truth, data, detector = request.truth, request.data, request.data.detectors[0]
        self._layout = layout = layout_of(data.operator, request.recovery.settings.field)
        self.columns = [
            _column(result, None if truth is None else truth[:, j], layout)
            for j, result in enumerate(results)
        ]
        self.overall = self.columns[0] if len(results) == 1 else _overall(self.columns)
        self.notices = [*data.notices, *self.overall["notices"]]
        readings = f"readings of a {detector.name} detector"
        self._noun = "bits" if detector.takes_threshold else readings
        if data.tiled:
            self.sheet = _tiled_sheet(data, results[0], self._noun)
        else:
            self.sheet = data.instrument.sheet(data.operator, data.readings, results[0], self._noun)

    def as_json(self) -> dict[str, Any]:
        return self.overall | {
            "m": self._layout.m,
            "n": self._layout.n,
            "problems": len(self.columns),
            "field": self._layout.field,
            "convention": self._request.data.instrument.convention(self._layout.field),
            "assumed": self._assumptions(),
            "notices": self.notices,
            "columns": self.columns,
            **self.sheet.json,
        }

    def _assumptions(self) -> list[str]:
        """What was taken on trust, since the readings cannot always tell."""
        request, settings = self._request, self._request.recovery.settings
        data, assumed = request.data, request.data.instrument.assumptions()
        if settings.field == "real":
            assumed.append("the signal is real; if it is not, add --set field=complex")
        if request.has_thresholds:
            assumed.append("the thresholds are intensities, not amplitudes")
        if "bits" in data.detectors[0].offers and not data.operator.solver:
            assumed.append("no unstated background, which would mainly raise the estimate's scale")
        if len(settings.shape or ()) > 1 and not (data.has_frames or settings.order):
            assumed.append("the image was flattened by rows")
        return assumed

    def verdict(self) -> str:
        if self.overall["trusted"]:
            return "The result passed every check."
        if self.overall["trusted"] is None:
            return "The result is unverified: some checks were not run, or could not decide."
        if self._tiles:
            doubted = self._tiles.states.count("not trusted")
            return f"Do not trust {doubted} of the {self._tiles.count} tiles."
        doubted, k = sum(column["trusted"] is False for column in self.columns), len(self.columns)
        what = f"{doubted} of the {k} columns" if k > 1 else "this result"
        return f"Do not trust {what}."

    def tables(self) -> list[Table]:
        """The summary, then a row per column if there are several."""
        facts, k, asked = self.as_json(), len(self.columns), self._request.recovery.solver.name
        statuses = Counter(column["status"].replace("_", " ") for column in self.columns)
        status = ", ".join(f"{times} {name}" for name, times in statuses.items())
        if k == 1:
            status = f"{next(iter(statuses))}, after {facts['iterations']} iterations"
        problem = f"{facts['m']} {self._noun} for {facts['n']} {facts['field']} unknowns"
        many = f", in {k} columns (values are means)" * (k > 1)
        rows = [
            *(self.sheet.rows or [["problem", problem + many]]),
            ["solver", facts["solver"] + f" (chosen by {asked})" * (facts["solver"] != asked)],
            ["status", status],
            *([name, str(facts[key])] for key, name in _COUNTS.items() if facts[key]),
        ]
        for key, rate in facts["learnt"].items():
            rows += [[f"{key} rate, as learnt", f"{rate:.2g}"]] * (rate >= LEAST_SHOWN_RATE)
        for key, (name, spec, _) in _MEASURES.items():
            if facts.get(key) is not None:
                rows.append([name, format(facts[key], spec)])
        if not facts["scale_known"]:
            lacking = "a threshold" if self._noun == "bits" else "a gain"
            rows.append(["scale", f"unknown without {lacking}: this is a direction, of unit norm"])
        rows.append(["convention", facts["convention"]])
        rows += [["assumed", assumption] for assumption in facts["assumed"]]
        own = [Table(title, t[0], t[1:], "solve.json") for title, t in self.sheet.tables.items()]
        return [Table("Summary", [], rows), *own, *([self._column_table()] if k > 1 else [])]

    def _column_table(self) -> Table:
        columns, answers = self.columns, {True: "yes", False: "no", None: ""}
        shown = {
            "column": range(1, len(columns) + 1),
            "status": [column["status"] for column in columns],
            "trusted": [answers[column["trusted"]] for column in columns],
        }
        for key, (_, spec, heading) in _MEASURES.items():
            if heading and self.overall.get(key) is not None:
                shown[heading] = [number(column[key], spec) for column in columns]
        return Table.of("Columns", shown, "solve.json")


def _column(result: Result, truth: np.ndarray | None, layout: Layout) -> dict[str, Any]:
    values = {k: v for k, v in vars(result).items() if k not in ("x", "frames", "tiles", "unlit")}
    values["converged"] = result.status == "converged"
    values["unlit_pixels"] = 0 if result.unlit is None else int(result.unlit.sum())
    if truth is None:
        return values
    lit = slice(None) if result.unlit is None else ~result.unlit
    x, truth = layout.nearer_twin(result.x[lit], truth[lit]), truth[lit]
    if not truth.any():
        return values | {"srer_db": None, "srer_scaled_db": None}
    if srer_scaled_db(x.conj(), truth) > srer_scaled_db(x, truth) + 3:
        values["notices"] += (_CONJUGATED,)
    values["srer_db"] = srer_db(x, truth) if result.scale_known else None
    return values | {"srer_scaled_db": srer_scaled_db(x, truth)}


def _overall(columns: list[dict[str, Any]]) -> dict[str, Any]:
    said = {key: _grouped(columns, key) for key in ("warnings", "notices")}
    overall = columns[0] | combined(columns) | said
    return overall | {"converged": overall["status"] == "converged"}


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


def _tiled_sheet(sample: Dataset, result: Result, noun: str) -> Sheet:
    """The whole field, and then the instrument's own sheet for the tile that calibrated it."""
    view = sample.tiled
    assert view
    tiles, mosaic, shape, count = result.tiles, view.mosaic, sample.picture_shape, view.shape[0]
    data = view.part(region := mosaic.regions[tiles.pilot])
    own = data.instrument.sheet(data.operator, data.readings, tiles.results[tiles.pilot], noun)
    pilot = f"tile {tiles.pilot + 1} ({show_region(region)})"
    states = ", ".join(f"{times} {state}" for state, times in Counter(tiles.states).most_common())
    side = f" of {own.pixel * 1e6:.4g} µm" if own.pixel else ""
    rows = [
        ["problem", f"{count} frames of {show_shape(mosaic.shape)} {noun}"],
        ["picture", f"{show_shape(shape)} pixels{side}"],
        ["tiles", f"{tiles.count} of {show_shape(mosaic.tile_shape)}: {states}"],
        ["calibrated on", pilot],
        *(row for row in own.rows if row[0] not in ("problem", "picture")),
    ]
    records = [
        {"tile": j + 1, "rows": [down.start, down.stop], "columns": [across.start, across.stop]}
        | {"state": state}
        | {key: getattr(tiles.results.get(j), key, blank) for key, blank in _RECORDED.items()}
        for j, ((down, across), state) in enumerate(zip(mosaic.regions, tiles.states, strict=True))
    ]
    sizes = {"m": count * prod(mosaic.shape), "n": prod(shape)}
    figures = {name: (f"In {pilot}. {text}", draw) for name, (text, draw) in own.figures.items()}
    json = own.json | sizes | {"calibration_tile": tiles.pilot + 1, "tiles": records}
    return replace(own, rows=rows, json=json, figures=figures)
