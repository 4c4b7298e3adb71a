"""What `bpr solve` found of a microscope and its frames, in numbers and in words."""

from collections import Counter
from typing import Any

import numpy as np

from bpr_cli.core.instruments.fpm.verdict import FrameReport
from bpr_cli.files.variables import show_shape
from bpr_cli.report.text_tables import Table, number
from bpr_cli.runs.solving import Request

MM, MICRON = 1e3, 1e6
WORST_SHOWN = 5


def stack_rows(request: Request, frames: FrameReport, noun: str) -> list[list[str]]:
    """Rows of the summary: the stack, the picture, and each refinement that was kept."""
    stack, optics = request.data.stack, frames.optics
    assert stack
    pixel = optics.pixel * stack.shape[1] / stack.signal_shape[0]
    states = Counter(frames.states.tolist()).most_common()
    seen = f"{np.count_nonzero(frames.coverage):,} frequencies are seen"
    return [
        ["problem", f"{stack.shape[0]} frames of {show_shape(stack.shape[1:])} {noun}"],
        ["picture", f"{show_shape(stack.signal_shape)} pixels of {pixel * MICRON:.4g} µm; {seen}"],
        ["frames", ", ".join(f"{count} {state}" for state, count in states)],
        *(_refinements(frames) or [["refined", "nothing: the instrument is taken as described"]]),
    ]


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
    rows = [[f"refined {name}", words] for name, words in rows]
    if "least_bright_blur" in found:
        rows.append(["bright-field frames", "softened, which keeps more of the coarse contrast"])
    return rows


def frames_as_json(frames: FrameReport) -> dict[str, Any]:
    return {"refinements": frames.changes, "frames": _records(frames)}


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


def frame_table(frames: FrameReport) -> Table:
    """The frames that were not simply used, and the worst of the others."""
    records = _records(frames)
    used = sorted((r for r in records if r["state"] == "used"), key=lambda r: r["correlation"] or 0)
    formats = {"sin_x": ".3f", "sin_y": ".3f", "correlation": ".2f", "gain": ".2f"}
    rows = [
        [str(r["frame"]), r["state"], *(number(r[key], spec) for key, spec in formats.items())]
        for r in [*(r for r in records if r["state"] != "used"), *used[:WORST_SHOWN]]
    ]
    header = ["frame", "state", "sin θx", "sin θy", "held-out correlation", "gain"]
    return Table("Frames to look at", header, rows, "solve.json")
