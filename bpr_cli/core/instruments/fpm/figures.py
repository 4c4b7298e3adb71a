"""The figures of a microscope's result."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bpr_cli.core.instruments.drawing import draw_picture
from bpr_cli.core.instruments.fpm.explanation import FrameReport

_MARKS = {
    "odd": ("o", "#D55E00"),
    "mislit": ("s", "#D55E00"),
    "stuck": ("x", "#D55E00"),
    "half lit": ("^", "0.3"),
    "constant": ("+", "0.55"),
}


def figures_of(
    picture: np.ndarray, stack: np.ndarray, frames: FrameReport
) -> dict[str, tuple[str, Callable[[], Figure]]]:
    captions = {
        "estimate": "The recovered amplitude and phase, beside the frame lit nearest to the axis.",
        "coverage": "How many frames see each frequency, and the spectrum that was recovered.",
        "frames": "How well the picture predicts parts of each frame that it was not fitted to. A "
        "bad frame stands out from its neighbours, and a wrong LED order lowers many.",
    }
    return {
        "estimate": (captions["estimate"], partial(_pictures, picture, stack, frames)),
        "coverage": (captions["coverage"], partial(_spectrum, picture, stack, frames)),
        "frames": (captions["frames"], partial(_scores, frames)),
    }


def _pictures(picture: np.ndarray, stack: np.ndarray, frames: FrameReport) -> Figure:
    shown = int(np.argmin(frames.optics.obliquity + (frames.states != "used")))
    width = stack.shape[2] * frames.optics.pixel
    return draw_picture(picture, width, {f"Frame {shown + 1}, as read": stack[shown]})


def _spectrum(picture: np.ndarray, stack: np.ndarray, frames: FrameReport) -> Figure:
    optics, seen = frames.optics, frames.coverage > 0
    reach = optics.wavelength / (2 * optics.pixel) * len(picture) / stack.shape[1]
    size = np.abs(np.fft.fftshift(np.fft.fft2(picture, norm="forward")))
    decibels = 20 * np.log10((size / (size.max() or 1.0)).clip(1e-6))
    limit = min(1.1 * (np.abs(optics.sines).max() + optics.na), reach)
    panels = [
        (frames.coverage, "Frames that see it", "viridis"),
        (decibels, "Power (dB)", "magma"),
    ]
    figure = Figure(figsize=(9, 3.6))
    for axes, (values, label, colours) in zip(figure.subplots(1, 2), panels, strict=True):
        extent = -reach, reach, reach, -reach
        image = axes.imshow(np.where(seen, values, np.nan), colours, extent=extent)
        figure.colorbar(image, label=label)
        axes.set(xlabel="Frequency in x, times λ", ylabel="Frequency in y, times λ")
        axes.set(xlim=(-limit, limit), ylim=(limit, -limit))
        axes.grid(False)
    return figure


def _scores(frames: FrameReport) -> Figure:
    figure = Figure(figsize=(9, 3.5))
    by_place, by_number = figure.subplots(1, 2, width_ratios=(1, 1.4))
    (x, y), scores = frames.optics.sines.T, frames.correlations
    numbers, area = np.arange(1, x.size + 1), min(14000 / x.size, 150)
    dots = by_place.scatter(x, y, area, scores, cmap="viridis", vmin=0, vmax=1, linewidths=0)
    figure.colorbar(dots, label="Held-out correlation")
    by_place.set(xlabel="sin θx", ylabel="sin θy", aspect="equal")
    by_place.invert_yaxis()
    by_place.grid(False)
    handles = {"frame": by_number.plot(numbers, scores, ".", color="#0072B2")[0]}
    for state, (marker, colour) in _MARKS.items():
        if (chosen := frames.states == state).any():
            style = {"marker": marker, "color": colour, "ls": "", "mfc": "none", "ms": 11}
            by_place.plot(x[chosen], y[chosen], **style)
            heights = np.nan_to_num(scores[chosen])
            (handles[state],) = by_number.plot(numbers[chosen], heights, **style)
    lowest = min(np.nan_to_num(scores).min(), 0) - 0.05
    by_number.set(xlabel="Frame", ylabel="Held-out correlation", ylim=(lowest, 1.02))
    by_number.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))
    return figure
