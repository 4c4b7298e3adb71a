"""An axis of swept values, and lines along it."""

from math import inf
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from bpr_cli.core.errors import show
from bpr_cli.report.arrangement import is_numeric
from bpr_cli.report.labels import axis_title

MOST_MARKERS = 25  # more would hide a line


def band(axes: Axes, x: Any, mean: np.ndarray, half: np.ndarray, style: dict[str, Any]) -> None:
    low = mean - half
    if axes.get_yscale() == "log":
        low = np.where(mean > 0, np.maximum(low, mean / 10), np.nan)
    axes.fill_between(x, low, mean + half, color=style["color"], alpha=0.2, linewidth=0)


class Scale:
    """Places along an axis of numbers, of numbers and infinity, or of names."""

    def __init__(self, column: str, values: list[Any], evenly: bool = False) -> None:
        distinct = [value for value in dict.fromkeys(values) if value is not None]
        self.column, self.is_numeric = column, is_numeric(column, distinct)
        if self.is_numeric:
            distinct.sort()
        self._is_log, self._last_joined = False, -inf
        places: dict[Any, float] = {value: i for i, value in enumerate(distinct)}
        if self.is_numeric and not evenly:
            low, high = distinct[0], max(value for value in distinct if value < inf)
            self._is_log = column != "snr_db" and low > 0 and high >= 8 * low
            self._last_joined = high
            places = {value: min(value, high + max((high - low) / 4, 1)) for value in distinct}
        self._ticks = {at: "∞" if value == inf else show(value) for value, at in places.items()}
        self.at = np.array([places.get(value) for value in values], float)
        """The place of each value, or NaN for None."""

    def plot(
        self, axes: Axes, cells: list, mean: Any, style: Any, half: Any = np.nan, shift: float = 0
    ) -> Any:
        """One line. `cells` picks from the values, and from their means and half intervals."""
        if np.isnan(self.at[cells]).all():  # this line does not have the swept option
            return axes.axhline(mean[cells[0]], **style | {"marker": ""})
        points = np.array(np.broadcast_arrays(self.at, mean, half))[:, cells]
        at, mean, half = points[:, points[0].argsort()]
        joined = at <= self._last_joined
        joined &= joined.sum() > 1
        # A lone point needs a marker, even in a line that has none.
        lone = style | {"linestyle": "none", "marker": style["marker"] or "_"}
        if not joined.all():
            beside = at if self.is_numeric else at + shift
            axes.errorbar(beside[~joined], mean[~joined], half[~joined], capsize=2.5, **lone)
        if np.isfinite(half[joined]).any():
            band(axes, at[joined], mean[joined], half[joined], style)
        line = style | ({"marker": ""} if len(cells) > MOST_MARKERS else {})
        return axes.plot(at[joined], mean[joined], **(line if joined.any() else lone))[0]

    def label(self, axis: Axis) -> None:
        axis.set_label_text(axis_title(self.column))
        ticks, is_across = self._ticks, axis is axis.axes.xaxis
        if self._is_log:
            axis.axes.set_xscale("log")
            axis.minorticks_off()
        if self.is_numeric:
            axis.set_ticks(*self._with_room(ticks))
            return
        is_crowded = is_across and len(ticks) * max(map(len, ticks.values())) > 32
        tilt: Any = {"rotation": 35, "ha": "right"} if is_crowded else {}
        axis.set_ticks(list(ticks), [fill(t, 22, max_lines=3) for t in ticks.values()], **tilt)
        if is_across:
            axis.axes.set_xlim(-0.5, len(ticks) - 0.5)

    def label_top(self, axes: Axes, title: str, ticks: dict[float, str]) -> None:
        """A second axis, for a quantity that follows from the swept one."""
        top = axes.secondary_xaxis("top", xlabel=title)
        top.minorticks_off()
        top.set_xticks(*self._with_room(ticks))

    def _with_room(self, ticks: dict[float, str]) -> tuple[list[float], list[str]]:
        """The swept values are the ticks, as many as have room."""
        places = sorted(ticks)
        where = np.log(places) if self._is_log else np.array(places)
        kept, last = list[float](), np.inf
        for place, at in zip(where[::-1], places[::-1], strict=True):
            if last - place >= (0.025 + 0.022 * len(ticks[at])) * np.ptp(where):
                kept, last = [at, *kept], place
        return kept, [ticks[at] for at in kept]
