"""One simulated problem, as the arrays that `bpr solve` reads."""

from pathlib import Path

import numpy as np

from bpr_cli.config.instrument import AS_TEXT, FRAME_SCALE, KIND, stored_name
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.errors import InputError
from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.numerics.threads import one_blas_thread
from bpr_cli.core.simulation.scenario import Block, Scenario
from bpr_cli.files.arrays import read_array

MAX_ENTRIES = 2**26


def problem_arrays(scenario: Scenario, trial: int) -> dict[str, np.ndarray]:
    """The problem that a run solves in this trial. An image's patches are the columns."""
    layout, tiling = scenario.layout, scenario.tiling
    has_frames = len(tiling.whole) == 2 and tiling.count == 1 and scenario.sensing.frame_count
    if not has_frames and layout.m * max(layout.n, tiling.count) > MAX_ENTRIES:
        raise InputError(
            f"An array of {layout.m:,} × {max(layout.n, tiling.count):,} is past the limit of "
            f"{MAX_ENTRIES:,} entries for an export. Lower the signal's size, or use patches."
        )
    with one_blas_thread():
        blocks = list(scenario.blocks(trial, 0))
    arrays = _as_frames(scenario.sensing, *blocks) if has_frames else _as_columns(blocks)
    if (outcomes := scenario.detector.outcomes).size:
        arrays["y"] = arrays["y"].astype(np.int8 if outcomes[-1] < 128 else np.int32)
    for key, value in (blocks[0].stored or blocks[0].problem).detector:
        if not isinstance(value, str):
            values = [getattr(block.problem.detector, key) for block in blocks]
            stored = np.column_stack(list(map(np.ravel, values))) if blocks[1:] else np.array(value)
            arrays[stored_name(scenario.detector.name, key)] = stored
    kind = scenario.detector.name
    if kind != COMPARATOR.name and not any(n.startswith(stored_name(kind, "")) for n in arrays):
        arrays[stored_name(kind, KIND)] = np.array(1, np.int8)
    return arrays | {"is_complex": np.array(layout.field == "complex", np.int8)}


def _as_columns(blocks: list[Block]) -> dict[str, np.ndarray]:
    first = blocks[0].problem
    arrays = {"y": np.column_stack([block.problem.readings for block in blocks])}
    if first.detector.takes_threshold:
        tau = np.column_stack([block.problem.levels for block in blocks])
        arrays["tau"] = tau[:1] if (tau == tau[0]).all() and len(tau) != len(blocks) else tau
    arrays["x"] = np.column_stack([block.truth for block in blocks])
    if len(blocks) == 1:
        arrays = {name: a.squeeze() if name == "tau" else a[:, 0] for name, a in arrays.items()}
    return {"A": first.operator.matrix()} | arrays


def _as_frames(instrument: Instrument, block: Block) -> dict[str, np.ndarray]:
    """With the instrument's description in the place of a matrix."""
    problem = block.stored or block.problem
    detector = problem.detector
    frames = problem.operator.readings_shape
    arrays = {"y": problem.readings.reshape(frames), "x": block.truth.reshape(problem.signal_shape)}
    own = 1.0 if detector.given_level is None else detector.given_level
    levels = (problem.levels / own).reshape(frames)
    if detector.takes_threshold or (levels != 1).any():
        is_even = (levels == levels[:, :1, :1]).all()
        name = "tau" if detector.takes_threshold else FRAME_SCALE
        arrays[name] = levels[:, 0, 0] if is_even else levels
    for key, value in instrument.stored(problem.operator).items():
        if isinstance(value, str):  # as bytes, since every format holds numbers
            key, value = key + AS_TEXT, np.frombuffer(value.encode(), np.uint8)
        arrays[stored_name(instrument.stored_prefix(), key)] = np.array(value)
    for key, value in block.camera or ():
        if not isinstance(value, str | None):
            arrays[stored_name("camera", key)] = np.array(value)
    return arrays


def holds(path: Path, arrays: dict[str, np.ndarray]) -> bool:
    """Whether the file has these arrays already."""
    try:
        return all(
            np.array_equal(read_array(f"{path}:{name}", name)[0].ravel(), values.ravel())
            for name, values in arrays.items()
        )
    except InputError:
        return False
