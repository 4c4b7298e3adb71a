"""How columns and values are worded for people."""

from collections.abc import Iterable
from math import isinf, isnan
from typing import Any

from bpr_cli.core.errors import show

_TITLES = {
    "solver": "Solver",
    "n": "Signal length n",
    "m": "Measurements m",
    "oversampling": "Oversampling m/n",
    "snr_db": "Input SNR (dB)",
    "detector.bits": "Bits per measurement",
    "detector.gain": "Gain (photons per frame at intensity 1)",
    "detector.frames": "Binary frames per measurement",
    "detector.flip": "Share of bits flipped",
    "detector.dark": "Dark counts per frame",
    "sensing.bit_budget": "Bits per entry of the signal",
    "threshold": "Threshold",
    "threshold.value": "Threshold",
    "threshold.level": "Share of intensities below the threshold",
    "signal.nonzeros": "Non-zero entries",
    "iteration": "Iteration",
    "srer_db": "SRER (dB)",
    "srer_scaled_db": "SRER after rescaling (dB)",
    "theory_srer_db": "Best achievable SRER (dB)",
    "predicted_srer_db": "Predicted SRER (dB)",
    "consistency": "Consistency (share of readings)",
    "cost": "Cost (the solver's own)",
    "psnr_db": "PSNR (dB)",
    "ssim": "SSIM",
    "detail_db": "Detail (dB)",
    "seconds": "Solver time (s)",
}
# The metrics that short tables show, each with its heading and its format.
_SHOWN = {
    "theory_srer_db": ("theory (dB)", ".1f"),
    "blind_srer_db": ("blind start (dB)", ".1f"),
    "crb_srer_db": ("bound (dB)", ".1f"),
    "predicted_srer_db": ("predicted (dB)", ".1f"),
    "psnr_db": ("PSNR (dB)", ".2f"),
    "ssim": ("SSIM", ".3f"),
    "detail_db": ("detail (dB)", ".1f"),
    "consistency": ("consistency", ".3f"),
    "seconds": ("seconds", ".3g"),
}


def axis_title(column: str) -> str:
    return _TITLES.get(column, column)


def value_label(column: str, value: Any) -> str:
    """A swept value, in words that stand alone in a legend."""
    if column == "snr_db":
        return "no noise" if isinf(value) else f"input SNR {show(value)} dB"
    if column == "sensing.bit_budget":
        return f"{show(value)}n bits in all"
    if isinstance(value, str) and ("." not in column or column.endswith(".kind")):
        return value
    name = "m/n" if column == "oversampling" else column.rpartition(".")[2]
    return f"{name} = {show(value)}"


def point_label(columns: dict[str, Any], axes: Iterable[str]) -> str:
    return ", ".join(value_label(axis, columns[axis]) for axis in axes if axis in columns)


def number(value: Any, spec: str) -> str:
    return "" if value is None or isnan(value) else format(value, spec)


def metrics_of(table: dict[str, Any], suffix: str = "") -> dict[str, list[str]]:
    return {
        heading: [number(value, spec) for value in table[name + suffix]]
        for name, (heading, spec) in _SHOWN.items()
        if name + suffix in table
    }


def numbered(stem: str, index: int) -> str:
    """The name of a figure that may continue in others."""
    return f"{stem}-{index + 1}" if index else stem
