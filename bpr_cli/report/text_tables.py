"""Short tables for people, in the terminal and on the page."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bpr_cli.config.sections import show
from bpr_cli.runs.plan import Plan, PlannedCell

# Each metric's heading, its format, and whether its spread is shown.
_SHOWN = {
    "srer_db": ("SRER (dB)", ".1f", True),
    "theory_srer_db": ("theory (dB)", ".1f", False),
    "crb_srer_db": ("bound (dB)", ".1f", False),
    "predicted_srer_db": ("predicted (dB)", ".1f", False),
    "psnr_db": ("PSNR (dB)", ".2f", False),
    "ssim": ("SSIM", ".3f", False),
    "consistency": ("consistency", ".3f", False),
    "seconds": ("seconds", ".3g", False),
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    whole_in: str = ""
    """The file that has every row."""

    def shortened(self, most: int) -> tuple[list[list[str]], str]:
        """The first rows, and a note on the rest."""
        more = len(self.rows) - most
        where = f" in {self.whole_in}" if self.whole_in else ""
        return self.rows[:most], f"... and {more:,} more rows{where}" if more > 0 else ""

    def as_text(self, most: int = 40) -> str:
        rows, note = self.shortened(most)
        rows = [row for row in (self.header, *rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pad_rest = str.rjust if self.header else str.ljust
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(pad_rest, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        return "\n".join([*lines, note] if note else lines)


def number(value: Any, spec: str) -> str:
    return "" if pd.isna(value) else format(value, spec)


def _names(plan: Plan, row: dict[str, Any]) -> list[str]:
    return ["" if row[key] is None else show(row[key]) for key in ("solver", *plan.axes)]


def _remark(cell: PlannedCell, row: dict[str, Any]) -> str:
    """What a label does not say: the solver that auto chose, and help from the simulation."""
    used = row.get("solver_used")
    remarks = [used] if isinstance(used, str) and used != cell.solver else []
    remarks += ["true noise"] * (row.get("noise_source") == "known")
    return f" ({', '.join(remarks)})" if remarks else ""


def short_summary(plan: Plan, summary: pd.DataFrame) -> Table:
    counts = ["count", *(name for name in ("failed", "missing") if summary[name].any())]
    metrics = [name for name in _SHOWN if f"{name}_mean" in summary]

    def cell(row: dict[str, Any], metric: str) -> str:
        _, spec, has_spread = _SHOWN[metric]
        spread = number(row[f"{metric}_std"], spec) if has_spread else ""
        return number(row[f"{metric}_mean"], spec) + (spread and f" ± {spread}")

    rows = []
    for planned, row in zip(plan.cells, summary.to_dict("records"), strict=True):
        solver, *point = _names(plan, row)
        values = [*(str(row[name]) for name in counts), *(cell(row, m) for m in metrics)]
        rows.append([solver + _remark(planned, row), *point, *values])
    header = ["solver", *plan.axes, *counts, *(_SHOWN[name][0] for name in metrics)]
    return Table("Summary", header, rows, "summary.csv")


def short_timing(plan: Plan, timing: pd.DataFrame) -> Table:
    rows = [
        [
            *_names(plan, row),
            number(1e3 * row["seconds_per_iteration"], ".3g"),
            number(1e3 * row["line_search_seconds_per_iteration"], ".3g"),
            number(row["line_search_share"], ".0%"),
        ]
        for row in timing.to_dict("records")
    ]
    header = ["solver", *plan.axes, "ms per iteration", "line search (ms)", "its share"]
    return Table("Time per iteration", header, rows, "timing.csv")
