"""Short tables for people, in the terminal and on the page."""

from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np

from bpr_cli.core.errors import show
from bpr_cli.runs.plan import Plan

# The columns of the CSV tables that are shown, each with its heading and its format.
_SHOWN = {
    "theory_srer_db": ("theory (dB)", ".1f"),
    "blind_srer_db": ("blind start (dB)", ".1f"),
    "crb_srer_db": ("bound (dB)", ".1f"),
    "predicted_srer_db": ("predicted (dB)", ".1f"),
    "psnr_db": ("PSNR (dB)", ".2f"),
    "ssim": ("SSIM", ".3f"),
    "detail_db": ("detail (dB)", ".1f"),
    "consistency": ("consistency", ".3f"),
    "seconds": ("seconds", ".3g"),
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    whole_in: str = ""
    """The file that has every row."""
    note: str = ""

    @classmethod
    def of(cls, title: str, columns: dict[str, Any], whole_in: str, note: str = "") -> "Table":
        rows = zip(*columns.values(), strict=True)
        cells = [["" if value is None else show(value) for value in row] for row in rows]
        return cls(title, list(columns), cells, whole_in, note)

    def shortened(self, most: int) -> tuple[list[list[str]], list[str]]:
        """The first rows, and the notes below them."""
        more = len(self.rows) - most
        where = f" in {self.whole_in}" if self.whole_in else ""
        notes = f"... and {more:,} more rows{where}" * (more > 0), self.note
        return self.rows[:most], list(filter(None, notes))

    def as_text(self, most: int = 40) -> str:
        rows, notes = self.shortened(most)
        rows = [row for row in (self.header, *rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pad_rest = str.rjust if self.header else str.ljust
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(pad_rest, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        return "\n".join([*lines, *notes])


def number(value: Any, spec: str) -> str:
    return "" if value is None or isnan(value) else format(value, spec)


def metrics_of(table: dict[str, Any], suffix: str = "") -> dict[str, list[str]]:
    return {
        heading: [number(value, spec) for value in table[name + suffix]]
        for name, (heading, spec) in _SHOWN.items()
        if name + suffix in table
    }


def _with_interval(means: np.ndarray, halves: np.ndarray, spec: str) -> list[str]:
    return [
        number(mean, spec) + ("" if isnan(half) else f" ± {half:{spec.lstrip('+')}}")
        for mean, half in zip(means, halves, strict=True)
    ]


def short_summary(plan: Plan, summary: dict[str, Any]) -> Table:
    counts = (name for name in ("failed", "missing") if summary[name].any())
    shown = {name: list(summary[name]) for name in ("solver", *plan.axes, "count", *counts)}
    # What a label does not say: the solver that auto chose, and help from the simulation.
    for i, used in enumerate(summary.get("solver_used", [])):
        remarks = [used] if used not in (None, plan.cells[i].solver) else []
        remarks += ["true noise"] * (
            "noise_source" in summary and summary["noise_source"][i] == "known"
        )
        shown["solver"][i] += f" ({', '.join(remarks)})" if remarks else ""
    shown["SRER (dB)"] = _with_interval(summary["srer_db_mean"], summary["srer_db_ci95"], ".1f")
    note = "± gives the 95% interval of the mean over the trials." * (plan.trials > 1)
    return Table.of("Summary", shown | metrics_of(summary, "_mean"), "summary.csv", note)


def short_comparisons(plan: Plan, table: dict[str, Any]) -> Table:
    options = (name for name in table if name.startswith("reference."))
    shown = {name: table[name] for name in ("solver", *plan.axes, *options, "trials")}
    lead, half = table["srer_db_difference"], table["srer_db_ci95"]
    shown[f"SRER minus {table['reference'][0]} (dB)"] = _with_interval(lead, half, "+.2f")
    cases = {"better": lead > half, "worse": lead < -half, "the same": abs(lead) + half == 0}
    shown["verdict"] = np.select(list(cases.values()), list(cases), "too few trials to say")
    return Table.of("Differences, paired by trial", shown, "comparisons.csv")


def short_timing(plan: Plan, timing: dict[str, Any]) -> Table:
    shown = {name: timing[name] for name in ("solver", *plan.axes)}
    for heading, prefix in ("ms per iteration", ""), ("line search (ms)", "line_search_"):
        shown[heading] = [number(1e3 * s, ".3g") for s in timing[prefix + "seconds_per_iteration"]]
    shown["its share"] = [number(share, ".0%") for share in timing["line_search_share"]]
    return Table.of("Time per iteration", shown, "timing.csv")
