"""Which cells of a sweep make a line, which lines share a panel, and which panels a figure."""

from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any, TypeVar

from bpr_cli.report.labels import value_label
from bpr_cli.report.style import line_style, series_colours
from bpr_cli.runs.plan import Plan

T = TypeVar("T")

MOST_PANELS = 3
MOST_LINES = 12
MOST_DASHES = 3


@dataclass
class Line:
    label: str
    style: dict[str, Any]
    cells: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Panel:
    title: str
    lines: list[Line]


def values_of(plan: Plan, column: str) -> list[Any]:
    """A column's distinct values, in the config's order."""
    found = (cell.columns.get(column) for cell in plan.cells)
    return list(dict.fromkeys(value for value in found if value is not None))


def is_numeric(values: list[Any]) -> bool:
    return all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)


def _is_everywhere(plan: Plan, column: str) -> bool:
    return all(column in cell.columns for cell in plan.cells)


def varying_axes(plan: Plan) -> list[str]:
    return [axis for axis in plan.axes if len(values_of(plan, axis)) > 1]


def fold(plan: Plan, keep: str) -> Plan:
    """A list inside one entry of a section, such as one kind's levels, joins that entry's name."""
    inner = [
        axis
        for axis in plan.axes
        if axis != keep and axis.partition(".")[0] in set(plan.axes) - {axis}
    ]
    cells = []
    for cell in plan.cells:
        columns = dict(cell.columns)
        for axis in inner:
            if axis in columns:
                section = axis.partition(".")[0]
                columns[section] = f"{columns[section]}, {value_label(axis, columns.pop(axis))}"
        cells.append(replace(cell, columns=columns))
    return replace(plan, cells=cells, axes=[axis for axis in plan.axes if axis not in inner])


def default_x(plan: Plan, taken: str = "") -> str:
    """The longest axis, by preference common to all cells and numeric; else the solvers."""

    def merit(axis: str) -> tuple[bool, bool, int]:
        values = values_of(plan, axis)
        makes_line = is_numeric(values) and axis != "seed" and sum(map(isfinite, values)) > 1
        return _is_everywhere(plan, axis), makes_line, len(values)

    return max((axis for axis in varying_axes(plan) if axis != taken), key=merit, default="solver")


def setter_of(plan: Plan, x: str | None) -> str | None:
    """m is no sweep itself: the one that sets it is the horizontal axis."""
    if x != "m":
        return x
    sizes = ("oversampling", "sensing.bit_budget")
    return next((axis for axis in sizes if axis in varying_axes(plan)), "n")


def arrange(plan: Plan, x: str | None, lines: str) -> list[list[Panel]]:
    """The panels of each figure. Solvers share a panel; so do the values of the `lines` axis."""
    others = [axis for axis in varying_axes(plan) if axis != setter_of(plan, x)]
    free = [a for a in others if _is_everywhere(plan, a) and not a.startswith("solvers.")]
    is_alone = len(values_of(plan, "solver")) == 1
    if not lines and is_alone and free:
        lines = max(free, key=lambda a: (not is_numeric(v := values_of(plan, a)), len(v)))
    facets = [axis for axis in free if axis != lines]
    within = [axis for axis in others if axis not in facets]

    def words(columns: dict[str, Any], axes: list[str]) -> list[str]:
        return [value_label(axis, columns[axis]) for axis in axes if axis in columns]

    labels, variants = [], dict[str, dict[str, int]]()
    for cell in plan.cells:
        parts = words(cell.columns, within)
        label = ", ".join(parts if is_alone and parts else [cell.columns["solver"], *parts])
        known = variants.setdefault(cell.solver, {})
        known.setdefault(label, len(known))
        labels.append(label)

    styles = _styles(variants)
    groups: dict[str, dict[str, Line]] = {}
    for index, (cell, label) in enumerate(zip(plan.cells, labels, strict=True)):
        group = groups.setdefault(", ".join(words(cell.columns, facets)), {})
        if label not in group:
            group[label] = Line(label, styles[label])
        group[label].cells.append(index)

    # Crowded panels are split, and only panels with the same lines share a legend.
    pages: dict[int, list[Panel]] = {}
    for title, group in groups.items():
        for start in range(0, len(group), MOST_LINES):
            part = list(group.values())[start : start + MOST_LINES]
            pages.setdefault(start, []).append(Panel(title, part))
    return [figure for panels in pages.values() for figure in in_figures(panels)]


def _styles(variants: dict[str, dict[str, int]]) -> dict[str, dict[str, Any]]:
    """Among other solvers a colour names the solver, as long as dashes can tell its lines apart."""
    lines = [(solver, *line) for solver, known in variants.items() for line in known.items()]
    most = max(map(len, variants.values()))
    if most == 1 or (len(variants) > 1 and most <= MOST_DASHES):
        return {label: line_style(solver, variant) for solver, label, variant in lines}
    colours = series_colours(len(lines))
    return {
        label: line_style(solver, rank) | {"color": colours[rank]}
        for rank, (solver, label, _) in enumerate(lines)
    }


def in_figures(panels: list[T]) -> list[list[T]]:
    step = 2 if len(panels) == MOST_PANELS + 1 else MOST_PANELS
    return [panels[i : i + step] for i in range(0, len(panels), step)]
