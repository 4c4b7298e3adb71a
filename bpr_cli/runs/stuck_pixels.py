"""A pixel that reads the same through all of a user's columns, or all the frames behind masks."""

import numpy as np

from bpr_cli.core.analysis.faults import stuck_rows
from bpr_cli.core.errors import first_few
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.recovery.result import Result
from bpr_cli.core.vectors import intensity
from bpr_cli.files.measurements import Measurements


def find_stuck_pixels(
    data: Measurements, operator: Operator, results: list[Result], is_inverted: bool
) -> tuple[np.ndarray, list[str]]:
    """A mask of their readings, and a notice that names them."""
    is_stuck, stack = np.zeros(data.readings.shape, bool), data.stack
    if operator.frames:  # a microscope's recovery finds its own
        return is_stuck, []

    def table(values: np.ndarray) -> np.ndarray:
        """A view with a row per pixel."""
        return values.reshape(stack.shape[0], -1).T if stack else values

    def predict() -> np.ndarray:
        seen = np.column_stack([intensity(operator.forward(result.x)) for result in results])
        levels = data.thresholds
        if levels is None and (own := data.detectors[0].given_level) is not None:
            levels = np.reshape(own, (-1, 1))
        return table(seen if levels is None else seen / np.maximum(levels, 1e-300))

    rows = stuck_rows(table(-data.readings if is_inverted else data.readings), predict)
    if not rows.size:
        return is_stuck, []
    table(is_stuck)[rows] = True
    noun, through, names = "row", "columns", [str(row + 1) for row in rows]
    if stack:
        places = np.column_stack(np.unravel_index(rows, stack.shape[1:])) + 1
        noun, through, names = "pixel", "frames", [str(tuple(place)) for place in places.tolist()]
    notice = (
        f"Set aside as stuck: {noun}{'s' * (rows.size > 1)} {first_few(names)}, counting from 1. "
        f"The reading there is the same in all the {through}, against what their fits say."
    )
    return is_stuck & ~np.isnan(data.readings), [notice]
