"""Which cells of a sweep make a line, which lines share a panel, and which panels a figure."""

from dataclasses import replace
from math import inf, isfinite
from typing import Any, NamedTuple, TypeVar

from bpr_cli.report.labels import point_label, value_label
from bpr_cli.report.style import line_styles
from bpr_cli.runs.plan import Plan

T = TypeVar("T")

MOST_PANELS = 3
MOST_LINES = 12


class Line(NamedTuple):
    label: str
    style: dict[str, Any]
    cells: list[int]


Panel = tuple[str, list[Line]]
"""A title and its lines."""


def is_numeric(column: str, values: list[Any]) -> bool:
    numbers = (isinstance(v, int | float) and not isinstance(v, bool) for v in values)
    return column != "seed" and all(numbers)


def _is_everywhere(plan: Plan, column: str) -> bool:
    return all(column in cell.columns for cell in plan.cells)


def other_axes(plan: Plan, *shown: str | None) -> list[str]:
    """Those that vary. m is no sweep itself: where it is shown, so is the one that sets it."""
    varying = [axis for axis in plan.axes if len(plan.values_of(axis)) > 1]
    sizes = [axis for axis in ("oversampling", "sensing.bit_budget", "n") if axis in varying]
    return [axis for axis in varying if axis not in (*shown, *sizes[: "m" in shown])]


def fold(plan: Plan, keep: str) -> Plan:
    """A list inside one entry of a section, such as one kind's levels, joins that entry's name."""
    inner = [a for a in plan.axes if a != keep and "." in a and a.partition(".")[0] in plan.axes]
    cells = [replace(cell, columns=dict(cell.columns)) for cell in plan.cells]
    for axis in inner:
        for columns in (cell.columns for cell in cells if axis in cell.columns):
            columns[axis.partition(".")[0]] += f", {value_label(axis, columns.pop(axis))}"
    # An unquantised detector is the deepest of converters, on the same line as the others.
    if keep == "detector.bits" and set(plan.values_of("detector")) == {"quantiser", "linear"}:
        for cell in cells:
            cell.columns.setdefault(keep, inf)
        inner.append("detector")
    return replace(plan, cells=cells, axes=[axis for axis in plan.axes if axis not in inner])


def choose_axis(plan: Plan, wanted: str, taken: str = "") -> str:
    """By default the longest, by preference common to all cells and numeric; else the solvers."""

    def merit(axis: str) -> tuple[bool, bool, int]:
        values = plan.values_of(axis)
        makes_line = is_numeric(axis, values) and sum(map(isfinite, values)) > 1
        return _is_everywhere(plan, axis), makes_line, len(values)

    if wanted != taken and len(plan.values_of(wanted)) > 1:
        return wanted
    return max(other_axes(plan, taken), key=merit, default="solver")


def arrange(plan: Plan, x: str | None, lines: str) -> list[list[Panel]]:
    """The panels of each figure. Solvers share a panel; so do the values of the `lines` axis."""
    others = other_axes(plan, x)
    free = [a for a in others if _is_everywhere(plan, a) and not a.startswith("solvers.")]
    is_alone = len(plan.values_of("solver")) == 1
    if not lines and is_alone and free:
        lines = max(free, key=lambda a: (not is_numeric(a, v := plan.values_of(a)), len(v)))
    facets = [axis for axis in free if axis != lines]
    within = ["solver"] * (not is_alone) + [axis for axis in others if axis not in facets]

    solvers: dict[str, str] = {}
    groups: dict[str, dict[str, list[int]]] = {}
    for index, cell in enumerate(plan.cells):
        label = point_label(cell.columns, within) or cell.columns["solver"]
        solvers[label] = cell.solver
        groups.setdefault(point_label(cell.columns, facets), {}).setdefault(label, []).append(index)

    # Crowded panels are split, and only panels with the same lines share a legend.
    styles, pages = line_styles(solvers), dict[int, list[Panel]]()
    for title, group in groups.items():
        drawn = [Line(label, styles[label], cells) for label, cells in group.items()]
        for start in range(0, len(drawn), MOST_LINES):
            pages.setdefault(start, []).append((title, drawn[start : start + MOST_LINES]))
    return [figure for panels in pages.values() for figure in in_figures(panels)]


def in_figures(panels: list[T]) -> list[list[T]]:
    step = 2 if len(panels) == MOST_PANELS + 1 else MOST_PANELS
    return [panels[i : i + step] for i in range(0, len(panels), step)]
