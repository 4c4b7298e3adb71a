"""Fit values that go with a stack of frames to it."""

import numpy as np

from bpr_cli.core.errors import InputError, show_shape
from bpr_cli.core.operators.base import Shape


def fit_to_stack(
    label: str, values: np.ndarray, stack: Shape, noun: str, axis: str | None = None
) -> np.ndarray:
    """A value for all, per frame, per pixel or per reading, so that it broadcasts to the stack.

    `axis` is where the user says that arrays count their frames.
    """
    if (fitted := fitted_to_stack(label, values, stack, axis)) is not None:
        return fitted
    raise InputError(
        f"The shapes do not match: {label} has {values.size:,} values "
        f"({show_shape(values.shape)}). Give one {noun} per frame ({stack[0]:,}), per "
        f"pixel ({show_shape(stack[1:])}) or per reading ({show_shape(stack)})."
    )


def fitted_to_stack(
    label: str, values: np.ndarray, stack: Shape, axis: str | None = None
) -> np.ndarray | None:
    count, rows, columns = stack
    values, pixels = values.squeeze(), rows * columns
    if values.shape == stack == (count,) * 3 and axis is None:
        raise InputError(
            f"{label} is {show_shape(stack)}, so its frames may be first or last. Say "
            "which in the instrument file, with 'frames: {axis: first}' or '{axis: last}'."
        )
    is_last = axis == "last" or values.shape != stack
    if is_last and values.shape == (rows, columns, count):
        return np.moveaxis(values, -1, 0)
    # Where two have the same shape, the earlier is meant: a vector is one value per frame.
    meanings = [(1, 1, 1), (count, 1, 1), (1, rows, columns), stack]
    for meaning in meanings:
        if values.shape == tuple(side for side in meaning if side > 1):
            return values.reshape(meaning)
    flat = {(pixels,): meanings[2], (count * pixels,): stack, (count, pixels): stack}
    return values.reshape(flat[values.shape]) if values.shape in flat else None


def by_part(values: np.ndarray) -> np.ndarray:
    """A view with a column per frame. That of a matrix's readings has a column per problem."""
    return values.reshape(len(values), -1).T if values.ndim == 3 else values
