"""Mistakes that no reading can show, because they only rearrange the picture.

A picture's neighbouring pixels are alike, so it is smoother when it is arranged rightly.
"""

import numpy as np

from bpr_cli.core.findings import Finding
from bpr_cli.core.vectors import energy

# The other arrangement must leave under this share of the roughness. Noise alone comes within
# a few times 1/√pixels of 1, so small pictures need more.
SMOOTHER, LUCKY = 0.75, 4.0


def is_clearly_smoother(other: np.ndarray, given: np.ndarray) -> bool:
    def roughness(picture: np.ndarray) -> float:
        steps = [np.diff(picture, axis=axis) for axis in range(picture.ndim)]
        return sum(energy(step) / step.size for step in steps if step.size)

    return roughness(other) < roughness(given) * min(SMOOTHER, 1 - LUCKY / given.size**0.5)


def order(x: np.ndarray, shape: tuple[int, ...], matters: bool) -> Finding | None:
    """For an image that was taken to be flattened by rows. It `matters` to a prior."""
    if not is_clearly_smoother(x.reshape(shape[::-1]), x.reshape(shape)):
        return None
    return Finding(
        "order",
        "The estimate is clearly smoother if the image was flattened by columns, as MATLAB's X(:) "
        "does, and it was read by rows.",
        "Say which it is with --set order=columns or order=rows, or with order= in Python.",
        "failed" if matters else "noted",
    )
