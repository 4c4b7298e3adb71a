"""One simulated problem, as the arrays that `bpr solve` reads."""

from pathlib import Path
from typing import Any

import numpy as np

from bpr_cli.config.instrument import FRAME_SCALE, stored_name
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.errors import InputError
from bpr_cli.core.instruments.fpm.operator import FourierPtychography
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.core.simulation.sensing import Masked
from bpr_cli.files.arrays import read_array

MAX_ENTRIES = 2**26


def problem_arrays(scenario: Scenario, trial: int) -> dict[str, np.ndarray]:
    """The problem that a run solves in this trial. An image's patches are the columns."""
    layout, count = scenario.layout, scenario.tiling.count
    if scenario.sensing.is_instrument and count == 1 and len(scenario.tiling.whole) == 2:
        return _stack_arrays(scenario, trial)
    if layout.m * max(layout.n, count) > MAX_ENTRIES:
        raise InputError(
            f"An array of {layout.m:,} × {max(layout.n, count):,} is past the limit of "
            f"{MAX_ENTRIES:,} entries for an export. Lower the signal's size, or use patches."
        )
    with one_blas_thread():
        blocks = list(scenario.blocks(trial, 0))
    problems, detector = [block.problem for block in blocks], scenario.detector
    y = _compact(np.column_stack([problem.readings for problem in problems]), detector)
    arrays = {"A": problems[0].operator.matrix(), "y": y}
    if detector.takes_threshold:
        tau = np.column_stack([problem.levels for problem in problems])
        arrays["tau"] = tau[:1] if (tau == tau[0]).all() and layout.m != count else tau
    arrays["x"] = np.column_stack([block.truth for block in blocks])
    for key, value in problems[0].detector:
        if not isinstance(value, str):
            columns = [np.ravel(getattr(problem.detector, key)) for problem in problems]
            arrays[stored_name(type(detector), key)] = np.column_stack(columns)
    if count == 1:
        arrays = {name: a if name == "A" else a[:, 0] for name, a in arrays.items()}
        arrays |= {
            name: a[0] for name, a in arrays.items() if a.size == 1 and name not in ("A", "y", "x")
        }
    return arrays | {"is_complex": np.array(layout.field == "complex", np.int8)}


def _compact(readings: np.ndarray, detector: Detector) -> np.ndarray:
    if not detector.outcomes.size:
        return readings
    return readings.astype(np.int8 if detector.outcomes[-1] < 128 else np.int32)


def _stack_arrays(scenario: Scenario, trial: int) -> dict[str, np.ndarray]:
    """The frames, with the instrument's description in the place of a matrix."""
    sensing, shape = scenario.sensing, scenario.tiling.whole
    with one_blas_thread():
        (block,) = scenario.blocks(trial, 0)
    problem, detector = block.problem, block.problem.detector
    described: dict[str, Any]
    if isinstance(operator := problem.operator, FourierPtychography):
        described = sensing.model_dump(include={"wavelength", "na", "pixel", "defocus"})
        described |= {"upsampling": operator.upsampling, "illumination": operator.optics.sines}
        frames = operator.stack_shape
    else:
        assert isinstance(sensing, Masked) and scenario.sensing_data is not None
        described = {"masks": sensing.listed(scenario.sensing_data, shape)}
        frames = described["masks"].shape
    arrays = {
        "y": _compact(problem.readings, detector).reshape(frames),
        "x": block.truth.reshape(shape),
    }
    own = 1.0 if detector.given_level is None else detector.given_level
    levels = (problem.levels / own).reshape(frames)
    if detector.takes_threshold or (levels != 1).any():
        is_even = (levels == levels[:, :1, :1]).all()
        name = "tau" if detector.takes_threshold else FRAME_SCALE
        arrays[name] = levels[:, 0, 0] if is_even else levels
    for options, values in ((sensing, described), (detector, dict(detector))):
        numbers = {key: value for key, value in values.items() if not isinstance(value, str)}
        arrays |= {stored_name(type(options), key): np.array(v) for key, v in numbers.items()}
    return arrays | {"is_complex": np.array(problem.field == "complex", np.int8)}


def holds(path: Path, arrays: dict[str, np.ndarray]) -> bool:
    """Whether the file has these arrays already."""
    try:
        return all(
            np.array_equal(read_array(f"{path}:{name}", name)[0].ravel(), values.ravel())
            for name, values in arrays.items()
        )
    except InputError:
        return False
