"""Ways in which a stack is often misread, each tried by a quick fit to the inner frames."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import Stack
from bpr_cli.core.instruments.fpm.sweeps import Exposure

FRAMES = 40
# By this much another reading must raise the frames' mean correlation with their predictions.
LEAST_GAIN, TIE = 0.04, 0.005
_REORDER = (
    "Correct the frames, or list each frame's angles in an illumination file. Mind that in focus, "
    "a further half turn of the LEDs fits as well and negates the phase."
)
# A half turn is missing: it only conjugates the object, and negates the defocus.
_MIRRORED = {
    "x and y exchanged, so the frames look transposed, or the LEDs' order does": [[0, 1], [1, 0]],
    "x reversed, so the frames or the LEDs' order look mirrored": [[-1, 0], [0, 1]],
    "y reversed, so the frames or the LEDs' order look mirrored": [[1, 0], [0, -1]],
    "x and y exchanged and reversed, so the LEDs' order looks mirrored": [[0, -1], [-1, 0]],
    "the LEDs' order turned by a quarter, from x to y": [[0, 1], [-1, 0]],
    "the LEDs' order turned by a quarter, from y to x": [[0, -1], [1, 0]],
}


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    if not first.size:
        return 0.0
    first, second = first - first.mean(), second - second.mean()
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


def misreading_warning(stack: Stack, held: np.ndarray, refined: Optics) -> str | None:
    inner = stack.optics.outward(stack.varied)[:FRAMES]
    if not inner.size:
        return None
    stack, held = stack.frames(inner), held[inner]
    own = max(_score(stack, held), _score(replace(stack, optics=refined.of_frames(inner)), held))
    tried = [(_score(other, held), advice) for other, advice in _rereadings(stack)]
    # In focus, readings that differ by a half turn tie. The earlier is the commoner mistake.
    best = max(score for score, _ in tried)
    score, advice = next((entry for entry in tried if entry[0] > best - TIE), tried[0])
    if score < own + LEAST_GAIN:
        return None
    return f"The frames agree with each other better ({score:.2f} against {own:.2f}) with {advice}"


def _rereadings(stack: Stack) -> Iterator[tuple[Stack, str]]:
    for words, matrix in _MIRRORED.items():
        optics = replace(stack.optics, sines=stack.optics.sines @ matrix)
        yield replace(stack, optics=optics), f"{words}. {_REORDER}"
    if stack.law.dead != 2:
        return
    yield (
        replace(stack, codes=np.array([1, 0, 2], np.int16)[stack.codes]),
        "every bit flipped, so the bits look inverted, as from a comparator that is active low. "
        "Flip them with --set invert=true.",
    )
    frames, _, columns = stack.codes.shape
    for length in {columns, stack.codes[0].size}:
        codes = stack.codes.reshape(-1, length).copy()
        whole = length - length % 8
        codes[:, :whole] = codes[:, np.arange(whole) ^ 7]
        yield (
            replace(stack, codes=codes.reshape(frames, -1, columns)),
            "each run of 8 pixels reversed, so the bit order looks wrong. Exchange little and big "
            "in the instrument file's frames.packed, or unpack the bits the other way.",
        )


def _score(stack: Stack, held: np.ndarray) -> float:
    windows = stack.windows()
    spectrum = Exposure(stack.without(held)).start(windows)
    scores = []
    for k, codes in enumerate(stack.codes):
        tested = held[k] & (codes != stack.law.dead)
        scores.append(correlation(np.abs(windows.field(spectrum, k))[tested], codes[tested]))
    return float(np.mean(scores))
