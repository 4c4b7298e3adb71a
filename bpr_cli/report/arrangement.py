"""Which cells of a sweep make a line, which lines share a panel, and which panels a figure."""

from dataclasses import dataclass, field, replace
from typing import Any

from bpr_cli.report.labels import value_label
from bpr_cli.report.style import line_style
from bpr_cli.runs.plan import Plan

MOST_PANELS = 3
MOST_LINES = 12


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


def _varying(plan: Plan) -> list[str]:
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


def default_x(plan: Plan) -> str:
    """The longest axis, by preference common to all cells and numeric; else the solvers."""

    def merit(axis: str) -> tuple[bool, bool, int]:
        values = values_of(plan, axis)
        return _is_everywhere(plan, axis), is_numeric(values) and axis != "seed", len(values)

    return max(_varying(plan), key=merit, default="solver")


def arrange(plan: Plan, x: str | None, lines: str) -> list[list[Panel]]:
    """The panels of each figure. Solvers share a panel; so do the values of the `lines` axis."""
    varying = _varying(plan)
    if x == "m":  # no sweep itself: the one that sets it is the horizontal axis
        x = "oversampling" if "oversampling" in varying else "n"
    others = [axis for axis in varying if axis != x]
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

    groups: dict[str, dict[str, Line]] = {}
    for index, (cell, label) in enumerate(zip(plan.cells, labels, strict=True)):
        group = groups.setdefault(", ".join(words(cell.columns, facets)), {})
        if label not in group:
            known = variants[cell.solver]
            style = line_style(cell.solver, known[label] % MOST_LINES, min(len(known), MOST_LINES))
            group[label] = Line(label, style)
        group[label].cells.append(index)

    # Crowded panels are split, and only panels with the same lines share a legend.
    pages: dict[int, list[Panel]] = {}
    for title, group in groups.items():
        for start in range(0, len(group), MOST_LINES):
            part = list(group.values())[start : start + MOST_LINES]
            pages.setdefault(start, []).append(Panel(title, part))
    figures = []
    for panels in pages.values():
        step = 2 if len(panels) == MOST_PANELS + 1 else MOST_PANELS
        figures += [panels[i : i + step] for i in range(0, len(panels), step)]
    return figures
