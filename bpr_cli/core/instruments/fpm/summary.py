"""What `bpr solve` found of a microscope and its frames, in numbers and in words."""

from collections import Counter
from typing import Any

import numpy as np

from bpr_cli.core.errors import show_shape
from bpr_cli.core.instruments.base import Sheet
from bpr_cli.core.instruments.fpm.explanation import FrameReport
from bpr_cli.core.instruments.fpm.operator import FourierPtychography

MM, MICRON = 1e3, 1e6
WORST_SHOWN = 5


def sheet_of(
    operator: FourierPtychography,
    readings: np.ndarray,
    x: np.ndarray,
    frames: FrameReport | None,
    noun: str,
) -> Sheet:
    """The stack, the picture, and each refinement that was kept."""
    from bpr_cli.core.instruments.fpm.figures import figures_of

    pixel, stack = operator.optics.pixel / operator.upsampling, operator.readings_shape
    if frames is None:
        return Sheet(pixel=pixel)
    states = Counter(frames.states.tolist()).most_common()
    seen = f"{np.count_nonzero(frames.coverage):,} frequencies are seen"
    size = f"{show_shape(operator.signal_shape)} pixels of {pixel * MICRON:.4g} µm"
    rows = [
        ["problem", f"{stack[0]} frames of {show_shape(stack[1:])} {noun}"],
        ["picture", f"{size}; {seen}"],
        ["frames", ", ".join(f"{count} {state}" for state, count in states)],
        *(_refinements(frames) or [["refined", "nothing: the instrument is taken as described"]]),
    ]
    json = {"pixel": pixel, "refinements": frames.changes, "frames": _records(frames)}
    figures = figures_of(x.reshape(operator.signal_shape), readings.reshape(stack), frames)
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
    records = _records(frames)
    used = sorted((r for r in records if r["state"] == "used"), key=lambda r: r["correlation"] or 0)
    formats = {"sin_x": ".3f", "sin_y": ".3f", "correlation": ".2f", "gain": ".2f"}
    rows = [
        [str(r["frame"]), r["state"], *(_cell(r[key], spec) for key, spec in formats.items())]
        for r in [*(r for r in records if r["state"] != "used"), *used[:WORST_SHOWN]]
    ]
    header = ["frame", "state", "sin θx", "sin θy", "held-out correlation", "gain"]
    return [header, *rows]


def _cell(value: float | None, spec: str) -> str:
    return "" if value is None else format(value, spec)
