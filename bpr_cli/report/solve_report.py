"""The files that `bpr solve` writes."""

from collections.abc import Sequence
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.core.errors import InputError
from bpr_cli.core.recovery.result import Result
from bpr_cli.files.writing import (
    list_output_folder,
    read_json,
    replacing,
    write_atomic,
    write_float_tiff,
    write_json,
)
from bpr_cli.report.page import Page, software
from bpr_cli.report.solve_figures import figures_of
from bpr_cli.report.solve_summary import SolveSummary
from bpr_cli.report.style import paper_style, render
from bpr_cli.runs.solving import Request

_FILES = ("estimate.npy", "estimate.csv", "solve.json", "report.html")
_STACK_FILES = ("amplitude.tif", "phase.tif")
MOST_READINGS_FOR_CSV = 2**26  # beyond them, the picture as text takes gigabytes


def check_request(folder: Path, request: Request, info: dict[str, Any], force: bool) -> None:
    """Before any work, refuse a folder whose result came from other data or settings."""
    names = list_output_folder(folder)
    if "run.json" in names:
        raise InputError(f"{folder} is a run directory. Give --out another folder.")
    written = _FILES + _STACK_FILES * request.data.has_frames
    for target in (folder / name for name in written):
        if target.exists() and any(map(target.samefile, request.files)):
            raise InputError(f"{target} is an input of this command. Change --out.")
    # Releases differ in their digests. The estimates themselves are compared before any writing.
    earlier = read_json(folder / "solve.json")
    is_repeat = all(earlier.get(key) == info[key] for key in ("command", "inputs"))
    is_same = is_repeat or earlier.get("request") == request.digest
    if not (force or is_same) and set(names) & set(written):
        raise _would_overwrite(folder)


def _would_overwrite(folder: Path) -> InputError:
    return InputError(
        f"{folder} holds an earlier, different result. Give --out another folder, or add --force "
        "to replace it."
    )


def write_solution(
    folder: Path, request: Request, results: Sequence[Result], info: dict[str, Any], force: bool
) -> SolveSummary:
    data = request.data
    estimates = np.column_stack([r.x for r in results]) if results[1:] else results[0].x[:, None]
    estimate = estimates[:, 0] if len(results) == 1 else estimates
    if data.has_frames:
        estimate = estimate.reshape(data.picture_shape)
    if not force and _differs(folder / "estimate.npy", estimate):
        raise _would_overwrite(folder)

    summary = SolveSummary(request, results)
    with paper_style():
        figures = figures_of(request, summary, estimates, results[0])
        drawings = [render(*one, with_pdf=False) for one in figures]
    page = Page(
        title=f"bpr solve: {request.title}",
        verdict=summary.verdict(),
        is_good=summary.overall["trusted"] is True,
        warnings=summary.overall["warnings"],
        notices=summary.notices,
        drawings=drawings,
        tables=summary.tables(),
        listings={
            "Reproduce": info["command"],
            "Settings, with every default": "\n".join(
                f"{key}: {value}" for key, value in request.settings().items() if value is not None
            ),
        },
        footer=software(info),
    )
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "estimate.npy") as stream:
        np.save(stream, estimate)
    if data.tiled and data.tiled.shape[0] * prod(data.tiled.mosaic.shape) > MOST_READINGS_FOR_CSV:
        (folder / "estimate.csv").unlink(missing_ok=True)  # that of a result which is replaced
    else:
        _write_csv(folder / "estimate.csv", estimates)
    if data.has_frames:
        write_float_tiff(folder / _STACK_FILES[0], np.abs(estimate), summary.sheet.pixel)
        write_float_tiff(folder / _STACK_FILES[1], np.angle(estimate), summary.sheet.pixel)
    write_atomic(folder / "report.html", page.html())
    details = {"request": request.digest, "settings": request.settings()}
    write_json(folder / "solve.json", summary.as_json() | details | info)
    return summary


def _differs(path: Path, estimate: np.ndarray) -> bool:
    with suppress(OSError, ValueError, TypeError, EOFError):
        earlier = np.load(path, "r", allow_pickle=False)
        tolerance = 1e-6 * np.abs(estimate).max()
        return earlier.shape != estimate.shape or not np.abs(earlier - estimate).max() <= tolerance
    return path.exists()


def _write_csv(path: Path, estimates: np.ndarray) -> None:
    parts = ["_real", "_imag"] if np.iscomplexobj(estimates) else [""]
    names = ["x"] if estimates.shape[1] == 1 else [f"x{j + 1}" for j in range(estimates.shape[1])]
    header = ",".join(name + part for name in names for part in parts)
    values = np.ascontiguousarray(estimates).view(estimates.real.dtype)
    with replacing(path) as stream:
        stream.write(f"{header}\n".encode())
        for block in np.array_split(values, 1 + values.size // 2**16):
            stream.writelines(f"{','.join(row)}\n".encode() for row in block.astype(str).tolist())
