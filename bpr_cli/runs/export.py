"""One simulated problem, as the arrays that `bpr solve` reads."""

from pathlib import Path

import numpy as np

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
    y = np.column_stack([block.problem.bits for block in blocks]).astype(np.int8)
    tau = np.column_stack([block.problem.thresholds for block in blocks])
    x = np.column_stack([block.truth for block in blocks])
    if (tau == tau[0]).all() and layout.m != count:
        tau = tau[:1]
    if count == 1:
        y, tau, x = y[:, 0], tau.squeeze(), x[:, 0]
    is_complex = np.array(layout.field == "complex", np.int8)
    A = blocks[0].problem.operator.matrix()
    return {"A": A, "y": y, "tau": tau, "x": x, "is_complex": is_complex}


def holds(path: Path, arrays: dict[str, np.ndarray]) -> bool:
    """Whether the file has these arrays already."""
    try:
        return all(
            np.array_equal(read_array(f"{path}:{name}", name)[0].ravel(), values.ravel())
            for name, values in arrays.items()
        )
    except InputError:
        return False
