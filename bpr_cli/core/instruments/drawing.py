"""A picture with its colour bar and its scale bar."""

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

# A few hot pixels must not set a picture's grey scale.
_SHOWN_QUANTILES = 0.001, 0.999


def show_picture(
    axes: Axes, values: np.ndarray, metres: float | None, title: str, colours: str, label: str
) -> None:
    """`metres` is the picture's width, if it is known."""
    width, limits = 1e6 * (metres or 1), np.quantile(np.nan_to_num(values), _SHOWN_QUANTILES)
    extent = 0, width, width * len(values) / values.shape[1], 0
    image = axes.imshow(values, colours, extent=extent, clim=limits)
    axes.figure.colorbar(image, label=label, location="bottom", shrink=0.8, pad=0.03)
    axes.set_title(title)
    axes.set_axis_off()
    if metres:
        decade = 10 ** np.floor(np.log10(width / 4))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 4)
        style = {"pad": 0.3, "borderpad": 0.4, "size_vertical": width / 100}
        axes.add_artist(
            AnchoredSizeBar(axes.transData, length, f"{length:g} µm", "lower right", **style)
        )
