"""A picture's amplitude and phase, with colour bars and a scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

# A few hot pixels must not set a picture's grey scale.
_SHOWN_QUANTILES = 0.001, 0.999


def draw_picture(
    picture: np.ndarray, metres: float | None, beside: dict[str, np.ndarray] | None = None
) -> Figure:
    """`metres` is its width, if that is known. Frames by title may stand `beside` it."""
    panels = [(frame, title, "gray", "Reading") for title, frame in (beside or {}).items()]
    if np.iscomplexobj(picture):
        angles = np.angle(picture)
        colours = "twilight" if np.ptp(_limits(angles)) > 1.9 * np.pi else "cividis"  # if it wraps
        panels.append((np.abs(picture), "Amplitude", "gray", "Amplitude"))
        panels.append((angles, "Phase", colours, "Phase (rad)"))
    else:
        panels.append((picture, "", "gray", "Amplitude"))
    width = min(10.5, 5.25 * len(panels))
    figure = Figure(figsize=(width, height_for(picture, width / len(panels) - 0.1)))
    for i, (values, title, colours, label) in enumerate(panels, start=1):
        axes = figure.add_subplot(1, len(panels), i, title=title, facecolor="pink")
        extent = 0.5, values.shape[1] + 0.5, len(values) + 0.5, 0.5
        image = axes.imshow(values, colours, extent=extent, clim=_limits(values))
        figure.colorbar(image, label=label, location="bottom", shrink=0.8, pad=0.03)
        axes.set(xlabel="Column", ylabel="Row")
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        if metres:
            _add_scale_bar(axes, 1e6 * metres)
    return figure


def height_for(picture: np.ndarray, inches_wide: float) -> float:
    return 1.1 + inches_wide * float(np.clip(len(picture) / picture.shape[1], 0.3, 1.6))


def _limits(values: np.ndarray) -> np.ndarray:
    return np.quantile(np.nan_to_num(np.ma.compressed(values)), _SHOWN_QUANTILES)


def _add_scale_bar(axes: Axes, microns: float) -> None:
    decade = 10 ** np.floor(np.log10(microns / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= microns / 4)
    style = {"pad": 0.3, "borderpad": 0.4, "size_vertical": 0.01}
    axes.add_artist(
        AnchoredSizeBar(axes.transAxes, length / microns, f"{length:g} µm", "lower right", **style)
    )
    axes.set_axis_off()
