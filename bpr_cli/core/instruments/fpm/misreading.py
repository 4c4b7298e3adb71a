"""Ways in which a stack is often misread, each tried by a quick fit to the inner frames."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bpr_cli.core.findings import Finding
from bpr_cli.core.instruments.fpm.calibration import Calibration
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.frame_report import correlation
from bpr_cli.core.instruments.fpm.search import busiest_part
from bpr_cli.core.instruments.fpm.stack import Stack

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


def misreading(stack: Stack, held: np.ndarray, calibration: Calibration) -> Finding | None:
    rows, columns = busiest_part(stack)
    inner = stack.optics.outward(stack.varied)[:FRAMES]
    if not inner.size:
        return None
    plain = Calibration(camera=calibration.camera)

    def score(other: Stack, calibration: Calibration = plain) -> float:
        other = other.part(rows, columns)
        fit = Fit(other, held[:, rows, columns], inner, calibration)
        fields = (np.abs(fit.windows.field(fit.spectrum, j)) for j in range(inner.size))
        each = zip(fields, other.readings[inner], fit.tested, strict=True)
        return float(np.mean([correlation(a[tested], b[tested]) for a, b, tested in each]))

    refined = replace(calibration, is_periodic=False)
    own = max(score(stack, one) for one in (plain, refined, replace(refined, is_opaque=True)))
    tried = [(score(other), cause, fix) for other, cause, fix in _rereadings(stack)]
    # In focus, readings that differ by a half turn tie. The earlier is the commoner mistake.
    most = max(entry[0] for entry in tried)
    best, cause, fix = next((entry for entry in tried if entry[0] > most - TIE), tried[0])
    if not best >= own + LEAST_GAIN:
        return None
    cause = f"The frames agree with each other better ({best:.2f} against {own:.2f}) with {cause}."
    return Finding("misreading", cause, fix)


def _rereadings(stack: Stack) -> Iterator[tuple[Stack, str, str]]:
    for words, matrix in _MIRRORED.items():
        optics = replace(stack.optics, sines=stack.optics.sines @ matrix)
        yield replace(stack, operator=replace(stack.operator, optics=optics)), words, _REORDER
    if stack.detector.outcomes.size != 2:
        return
    yield (
        replace(stack, readings=stack.detector.inverted(stack.readings)).measured(),
        "every bit flipped, so the bits look inverted, as from a comparator that is active low",
        "Flip them with --set invert=true.",
    )
    for length in {stack.readings.shape[2], stack.readings[0].size}:
        readings = stack.readings.reshape(-1, length).copy()
        whole = length - length % 8
        readings[:, :whole] = readings[:, np.arange(whole) ^ 7]
        yield (
            replace(stack, readings=readings.reshape(stack.readings.shape)),
            "each run of 8 pixels reversed, so the bit order looks wrong",
            "Exchange little and big in the instrument file's frames.packed, or unpack the bits "
            "the other way.",
        )
