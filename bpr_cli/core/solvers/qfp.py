"""The published baseline for a microscope's one-bit frames."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from bpr_cli.core import progress
from bpr_cli.core.inference.solver import Iterate, Solver
from bpr_cli.core.instruments.fpm.operator import Windows, image_of
from bpr_cli.core.instruments.fpm.stack import Stack
from bpr_cli.core.operators.layout import Layout, needs_frames
from bpr_cli.core.options import Count
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import in_field, with_positive_mean

# The method's own values: where a wrong pixel is put, over its threshold, and the step's decay.
ABOVE, BELOW, DECAY = 1.5, 0.5, 0.95


class Qfp(Solver):
    """For a microscope: quantised Fourier ptychography (Yang et al., 2021), the baseline.

    The name and the baseline come from "Quantized Fourier ptychography with binary images from SPAD
    cameras", Photonics Research 9. Here it is Gerchberg-Saxton sweeps over the frames, from a
    uniform object. Only the pixels whose bit is wrong are moved, to an intensity of 1.5τ or 0.5τ,
    and sweep j takes a step of 0.95ʲ.
    """

    name = "qfp"

    iterations: Count = 40
    """The sweeps to run."""

    def refusal(self, layout: Layout) -> str | None:
        return needs_frames(layout)

    def iterate(self, problem: Problem, rng: np.random.Generator) -> Iterator[Iterate]:
        stack = Stack.of(problem)
        operator, outward = stack.operator, stack.optics.outward()
        windows = Windows(stack.optics, operator.frame_shape, operator.signal_shape)
        bits = (stack.readings * stack.live).astype(np.int8)
        level = float(np.median(stack.levels))
        edges = (level / stack.levels).astype(np.float32) ** -0.5

        def wanted(k: int, size: np.ndarray) -> np.ndarray:
            moved = np.where(bits[k] > 0, ABOVE**0.5 * edges[k], BELOW**0.5 * edges[k])
            return np.where(bits[k] * (size - edges[k]) < 0, moved, size)

        # The sweeps must spread outward from the direct light, as they do in a spiral.
        first = outward[0]
        order = outward if first else np.arange(len(stack))
        spectrum = np.zeros(windows.shape, np.complex64)
        spectrum[windows.shape[0] // 2, windows.shape[1] // 2] = np.median(edges[first])
        for number in count():
            windows.sweep(spectrum, wanted, order, DECAY**number)
            progress.report(0.5 * (number + 1) / self.iterations)
            x = with_positive_mean(image_of(spectrum).astype(complex).ravel())
            yield Iterate(in_field(x, problem.field) * level**0.5)
