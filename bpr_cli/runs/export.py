"""One simulated problem, as the arrays that `bpr solve` reads."""

from pathlib import Path

import numpy as np

from bpr_cli.config.instrument import stored_name
from bpr_cli.core.errors import InputError
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.simulation.scenario import Scenario
from bpr_cli.files.arrays import read_array

MAX_ENTRIES = 2**26


def problem_arrays(scenario: Scenario, trial: int) -> dict[str, np.ndarray]:
    """The problem that a run solves in this trial. An image's patches are the columns."""
    layout, count = scenario.layout, scenario.tiling.count
    if layout.m * max(layout.n, count) > MAX_ENTRIES:
        raise InputError(
            f"An array of {layout.m:,} × {max(layout.n, count):,} is past the limit of "
            f"{MAX_ENTRIES:,} entries for an export. Lower the signal's size, or use patches."
        )
    with one_blas_thread():
        blocks = list(scenario.blocks(trial, 0))
    problems, detector = [block.problem for block in blocks], scenario.detector
    y = np.column_stack([problem.readings for problem in problems])
    y = y.astype(np.int8 if detector.outcomes[-1] < 128 else np.int32)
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


def holds(path: Path, arrays: dict[str, np.ndarray]) -> bool:
    """Whether the file has these arrays already."""
    try:
        return all(
            np.array_equal(read_array(f"{path}:{name}", name)[0].ravel(), values.ravel())
            for name, values in arrays.items()
        )
    except InputError:
        return False
