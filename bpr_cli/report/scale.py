"""An axis of swept values, and lines along it."""

from math import isinf
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bpr_cli.config.sections import show
from bpr_cli.report.arrangement import is_numeric
from bpr_cli.report.labels import axis_title


def band(axes: Axes, x: Any, mean: Any, std: Any, style: dict[str, Any]) -> None:
    low = mean - std
    if axes.get_yscale() == "log":
        low = np.where(mean > 0, np.maximum(low, mean / 10), np.nan)
    axes.fill_between(x, low, mean + std, color=style["color"], alpha=0.13, linewidth=0)


class Scale:
    """Positions along a horizontal axis of numbers, of numbers and infinity, or of names."""

    def __init__(self, column: str, values: list[Any]) -> None:
        self._column = column
        self._is_numeric = is_numeric(values) and column != "seed"
        self._is_log = False
        self.position: dict[Any, float] = {value: i for i, value in enumerate(values)}
        if self._is_numeric:
            finite = sorted(value for value in values if not isinf(value))
            low, high = finite[0], finite[-1]
            self._is_log = column != "snr_db" and low > 0 and high >= 8 * low
            beyond = high + max((high - low) / 4, 1)
            self.position = {v: beyond if isinf(v) else v for v in sorted(values)}

    def plot(self, axes: Axes, xs: Any, mean: Any, std: Any, style: Any, shift: float = 0) -> Any:
        xs, mean, std = list(xs), np.array(mean, float), np.array(std, float)
        if xs == [None]:  # this line does not have the swept option
            return axes.axhline(mean[0], **style | {"marker": ""})
        known = [i for i, value in enumerate(xs) if value is not None]
        known.sort(key=lambda i: self.position[xs[i]])
        at = np.array([self.position[xs[i]] for i in known], float)
        mean, std = mean[known], std[known]
        joined = np.array([self._is_numeric and not isinf(xs[i]) for i in known])
        if not self._is_numeric:
            at += 0.5 * shift
        if joined.sum() < 2:
            joined[:] = False
        # A lone point needs a marker, even in a line that has none.
        points = style | {"linestyle": "none", "marker": style["marker"] or "_"}
        if not joined.all():
            axes.errorbar(at[~joined], mean[~joined], std[~joined], capsize=2.5, **points)
        if np.isfinite(std[joined]).any():
            band(axes, at[joined], mean[joined], std[joined], style)
        return axes.plot(at[joined], mean[joined], **(style if joined.any() else points))[0]

    def label(self, axes: Axes) -> None:
        axes.set_xlabel(axis_title(self._column))
        ticks = {at: tick_text(value) for value, at in self.position.items()}
        if not self._is_numeric:
            is_crowded = len(ticks) * max(map(len, ticks.values())) > 32
            tilt: Any = {"rotation": 35, "ha": "right"} if is_crowded else {}
            names = [fill(text, 22, max_lines=3) for text in ticks.values()]
            axes.set_xticks(list(ticks), names, **tilt)
            axes.set_xlim(-0.5, len(ticks) - 0.5)
            return
        if self._is_log:
            axes.set_xscale("log")
            axes.minorticks_off()
        axes.set_xticks(*self._with_room(ticks))

    def label_top(self, axes: Axes, title: str, values: dict[Any, Any]) -> None:
        """A second axis, for a quantity that follows from the swept one."""
        top = axes.secondary_xaxis("top", xlabel=title)
        top.minorticks_off()
        top.set_xticks(*self._with_room({self.position[x]: show(v) for x, v in values.items()}))

    def _with_room(self, ticks: dict[float, str]) -> tuple[list[float], list[str]]:
        """The swept values are the ticks, as many as have room."""
        places = sorted(ticks)
        where = np.log(places) if self._is_log else np.array(places)
        kept, last = list[float](), np.inf
        for place, at in zip(where[::-1], places[::-1], strict=True):
            if last - place >= (0.025 + 0.022 * len(ticks[at])) * np.ptp(where):
                kept, last = [at, *kept], place
        return kept, [ticks[at] for at in kept]


def tick_text(value: Any) -> str:
    return "∞" if value == np.inf else show(value)
