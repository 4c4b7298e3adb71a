"""What `bpr solve` found of a microscope and its frames, in numbers, words and figures."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bpr_cli.core.errors import show_shape
from bpr_cli.core.instruments.base import Sheet
from bpr_cli.core.instruments.drawing import draw_picture
from bpr_cli.core.instruments.fpm.frame_report import FrameReport
from bpr_cli.core.instruments.fpm.operator import FourierPtychography, spectrum_of

MM, MICRON = 1e3, 1e6
WORST_SHOWN = 5
_MARKS = {
    "odd": ("o", "#D55E00"),
    "mislit": ("s", "#D55E00"),
    "stuck": ("x", "#D55E00"),
    "half lit": ("^", "0.3"),
    "constant": ("+", "0.55"),
}


def sheet_of(operator: FourierPtychography, readings: np.ndarray, result: Any, noun: str) -> Sheet:
    pixel, frames = operator.optics.pixel / operator.upsampling, result.frames
    if frames is None:
        return Sheet(pixel=pixel)
    stack, picture = readings.reshape(operator.live.shape), result.x.reshape(operator.signal_shape)
    states = Counter(frames.states.tolist()).most_common()
    size = f"{show_shape(picture.shape)} pixels of {pixel * MICRON:.4g} µm"
    rows = [
        ["problem", f"{len(stack)} frames of {show_shape(stack.shape[1:])} {noun}"],
        ["picture", f"{size}; {np.count_nonzero(frames.coverage):,} frequencies are seen"],
        ["frames", ", ".join(f"{count} {state}" for state, count in states)],
        *(_refinements(frames) or [["refined", "nothing: the instrument is taken as described"]]),
    ]
    shown = int(np.argmin(frames.optics.obliquity + (frames.states != "used")))
    beside = {f"Frame {shown + 1}, as read": stack[shown]}
    figures: dict[str, Any] = {
        "estimate": (
            "The recovered amplitude and phase, beside the frame lit nearest to the axis.",
            partial(draw_picture, picture, picture.shape[1] * pixel, beside),
        ),
        "coverage": (
            "How many frames see each frequency, and the spectrum that was recovered.",
            partial(_spectrum, picture, pixel, frames),
        ),
        "frames": (
            "How well the picture predicts parts of each frame that it was not fitted to. A bad "
            "frame stands out from its neighbours, and a wrong LED order lowers many.",
            partial(_scores, frames),
        ),
    }
    json = {"pixel": pixel, "refinements": frames.changes, "frames": _records(frames)}
    return Sheet(rows, {"Frames to look at": _frame_table(frames)}, json, figures, pixel)


def _refinements(frames: FrameReport) -> list[list[str]]:
    found, rows = frames.changes, []
    if "rotation" in found:
        if "offset_x" in found:
            moved = f"by {found['offset_x'] * MM:+.2f} mm in x, {found['offset_y'] * MM:+.2f} in y"
        else:
            moved = f"by {found['tilt_x']:+.4f} in tan θx, {found['tilt_y']:+.4f} in tan θy"
        turned = f"turned by {found['rotation']:+.2f}°; pitch × {found['pitch_factor']:.3f}"
        rows.append(["LEDs", f"moved {moved}; {turned}"])
    if "defocus" in found:
        change, total = found["defocus"] * MICRON, frames.optics.defocus * MICRON
        rows.append(["defocus", f"changed by {change:+.1f} µm, to {total:.1f} µm"])
    if modes := found.get("aberrations"):
        largest = max(modes, key=lambda name: abs(modes[name]))
        total = float(np.linalg.norm(list(modes.values())))
        rows.append(["pupil", f"{total:.2f} rad RMS of aberration, most of all {largest}"])
    if "pupil_rim" in found:
        rows.append(["pupil's edge", f"fades over {found['pupil_rim']:.0%} of its radius"])
    if "gain_spread" in found:
        rows.append(["gains", f"differ between frames by {found['gain_spread']:.0%}"])
    if "background" in found:
        rows.append(["background", f"{found['background']:.2g} in dark field, on average"])
    rows += [[f"camera.{key}", f"{found[key]:.3g}"] for key in ("gamma", "black") if key in found]
    return [[f"refined {name}", words] for name, words in rows]


def _records(frames: FrameReport) -> list[dict[str, Any]]:
    return [
        {
            "frame": k + 1,
            "state": str(frames.states[k]),
            "sin_x": float(sin_x),
            "sin_y": float(sin_y),
            "correlation": None if np.isnan(r := frames.correlations[k]) else float(r),
            "gain": float(frames.gains[k]),
            "background": float(frames.backgrounds[k]),
        }
        for k, (sin_x, sin_y) in enumerate(frames.optics.sines)
    ]


def _frame_table(frames: FrameReport) -> list[list[str]]:
    """The frames that were not simply used, and the worst of the others."""
    used, scores = np.flatnonzero(frames.states == "used"), frames.correlations
    worst = used[np.argsort(np.nan_to_num(scores[used]), kind="stable")[:WORST_SHOWN]]
    rows = [["frame", "state", "sin θx", "sin θy", "held-out correlation", "gain"]]
    for k in (*np.flatnonzero(frames.states != "used"), *worst):
        sines = (f"{sine:.3f}" for sine in frames.optics.sines[k])
        score = "" if np.isnan(scores[k]) else f"{scores[k]:.2f}"
        rows.append([str(k + 1), str(frames.states[k]), *sines, score, f"{frames.gains[k]:.2f}"])
    return rows


def _spectrum(picture: np.ndarray, pixel: float, frames: FrameReport) -> Figure:
    optics, seen = frames.optics, frames.coverage > 0
    reach, size = optics.wavelength / (2 * pixel), np.abs(spectrum_of(picture))
    decibels = 20 * np.log10((size / (size.max() or 1.0)).clip(1e-6))
    limit = min(1.1 * (np.abs(optics.sines).max() + optics.na), reach)
    panels = (frames.coverage, "Frames that see it", "viridis"), (decibels, "Power (dB)", "magma")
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
