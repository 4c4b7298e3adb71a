"""Which cells of a sweep make a line, which lines share a panel, and which panels a figure."""

from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bpr_cli.core.errors import count
from bpr_cli.report.labels import point_label, value_label
from bpr_cli.report.style import line_styles

T = TypeVar("T")

MOST_FIGURES = 8
MOST_PANELS = 3
MOST_LINES = 12


class Line(NamedTuple):
    label: str
    style: dict[str, Any]
    indices: list[int]


Panel = tuple[str, list[Line]]
"""A title and its lines."""


def is_numeric(column: str, values: list[Any]) -> bool:
    numbers = (isinstance(v, int | float) and not isinstance(v, bool) for v in values)
    return column != "seed" and all(numbers)


@dataclass(frozen=True)
class Cells:
    """What the figures of a run or of a prediction are drawn from. Cells go by their index."""

    rows: list[dict[str, Any]]
    """Each cell's place in the grid and its results, with its solver's name as `solver_name`."""
    axes: list[str]
    trials: int = 1
    repeats: int = 1

    @property
    def draws(self) -> str:
        return count(self.trials, "trial") + f" × {self.repeats} noise draws" * (self.repeats > 1)

    def result(self, name: str) -> np.ndarray:
        """NaN where there is none."""
        return np.array([row.get(name) for row in self.rows], float)

    def values_of(self, column: str) -> list[Any]:
        """A column's distinct values, in the config's order."""
        return list(dict.fromkeys(row[column] for row in self.rows if row.get(column) is not None))

    def _is_everywhere(self, column: str) -> bool:
        return all(column in row for row in self.rows)

    def other_axes(self, *shown: str | None) -> list[str]:
        """Those that vary. m is no sweep itself: where it is shown, so is the one that sets it."""
        varying = [axis for axis in self.axes if len(self.values_of(axis)) > 1]
        sizes = [axis for axis in ("oversampling", "sensing.bit_budget", "n") if axis in varying]
        return [axis for axis in varying if axis not in (*shown, *sizes[: "m" in shown])]

    def folded(self, keep: str = "") -> "Cells":
        """A list inside one entry of a section, such as a kind's levels, joins the entry's name."""
        inner = [a for a in self.axes if a != keep and "." in a and a.split(".")[0] in self.axes]
        rows = [dict(row) for row in self.rows]
        for axis in inner:
            for row in (row for row in rows if axis in row):
                row[axis.split(".")[0]] += f", {value_label(axis, row.pop(axis))}"
        # An unquantised detector is the deepest of converters, on the same line as the others.
        if keep == "detector.bits" and set(self.values_of("detector")) == {"quantiser", "linear"}:
            rows = [{keep: inf} | row for row in rows]
            inner.append("detector")
        return replace(self, rows=rows, axes=[axis for axis in self.axes if axis not in inner])

    def choose_axis(self, wanted: str, taken: str = "") -> str:
        """By default the longest, by preference common to all cells and numeric; else solvers."""

        def merit(axis: str) -> tuple[bool, bool, int]:
            values = self.values_of(axis)
            makes_line = is_numeric(axis, values) and sum(map(isfinite, values)) > 1
            return self._is_everywhere(axis), makes_line, len(values)

        if wanted != taken and len(self.values_of(wanted)) > 1:
            return wanted
        return max(self.other_axes(taken), key=merit, default="solver")

    def arrange(self, x: str | None, lines: str) -> list[list[Panel]]:
        """The panels of each figure. Solvers share a panel, and so do the values of `lines`."""
        others = self.other_axes(x)
        free = [a for a in others if self._is_everywhere(a) and not a.startswith("solvers.")]
        is_alone = len(self.values_of("solver")) == 1
        if not lines and is_alone and free:
            lines = max(free, key=lambda a: (not is_numeric(a, v := self.values_of(a)), len(v)))
        facets = [axis for axis in free if axis != lines]
        within = ["solver"] * (not is_alone) + [axis for axis in others if axis not in facets]

        solvers: dict[str, str] = {}
        groups: dict[str, dict[str, list[int]]] = {}
        for index, row in enumerate(self.rows):
            label = point_label(row, within) or row["solver"]
            solvers[label] = row["solver_name"]
            groups.setdefault(point_label(row, facets), {}).setdefault(label, []).append(index)

        # Crowded panels are split, and only panels with the same lines share a legend.
        styles, pages = line_styles(solvers), dict[int, list[Panel]]()
        for title, group in groups.items():
            drawn = [Line(label, styles[label], indices) for label, indices in group.items()]
            for start in range(0, len(drawn), MOST_LINES):
                pages.setdefault(start, []).append((title, drawn[start : start + MOST_LINES]))
        return [figure for panels in pages.values() for figure in in_figures(panels)]


def in_figures(panels: list[T]) -> list[list[T]]:
    step = 2 if len(panels) == MOST_PANELS + 1 else MOST_PANELS
    return [panels[i : i + step] for i in range(0, len(panels), step)]
