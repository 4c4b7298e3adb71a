"""A prior for whole images, whose edges are few and may be sharp."""

import numpy as np

from bpr_cli.core.vectors import intensity

# Steps between pixels that cost under this many nats are penalised as their square. That gives the
# penalty a slope at 0, and keeps gentle shading from turning into stairs.
ROUNDING = 0.02


def total_variation(image: np.ndarray) -> tuple[float, np.ndarray]:
    """Σ √(|∇x|² + ε²) − ε and its gradient, for a real or complex image.

    It takes any number of dimensions. The total variation is credited to Rudin, Osher and Fatemi.
    """
    steps = np.zeros((image.ndim, *image.shape), image.dtype)
    for axis, step in enumerate(steps):
        along, lines = step.swapaxes(0, axis), image.swapaxes(0, axis)
        np.subtract(lines[1:], lines[:-1], out=along[:-1])
    size = np.sqrt(intensity(steps).sum(axis=0) + ROUNDING**2)
    steps /= size
    gradient = -steps.sum(axis=0)
    for axis, step in enumerate(steps):
        gradient.swapaxes(0, axis)[1:] += step.swapaxes(0, axis)[:-1]
    return float(size.sum()) - ROUNDING * size.size, gradient
