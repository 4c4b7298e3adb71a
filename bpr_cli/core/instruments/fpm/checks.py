"""The checks on a microscope's picture, in their order."""

from collections.abc import Iterator

import numpy as np

from bpr_cli.core.checks.verdict import Attempt
from bpr_cli.core.findings import LEAST_BITS_PER_UNKNOWN, Examination, Finding
from bpr_cli.core.instruments.fpm.calibration import Calibration, CameraCorrection
from bpr_cli.core.instruments.fpm.fit import Fit
from bpr_cli.core.instruments.fpm.frame_report import Explanation, FrameReport
from bpr_cli.core.instruments.fpm.misreading import misreading
from bpr_cli.core.instruments.fpm.operator import spectrum_of
from bpr_cli.core.instruments.fpm.optics import Optics
from bpr_cli.core.instruments.fpm.stack import Stack, microscope_of
from bpr_cli.core.instruments.fpm.stuck_frames import name_frames

# The least share of the frames' structure that a picture must predict, at the median frame.
LEAST_EXPLAINED = 0.5
# More odd frames than this share, and than this number, are no accident.
MOST_ODD_SHARE, MOST_ODD = 0.03, 1
GAMMAS = 0.35, 2.9  # beyond these, a learnt gamma stands in for something else


def examine(attempt: Attempt) -> Examination:
    last = attempt.outcome.last
    model = last if isinstance(last, Explanation) else _as_stated(attempt)
    fit, stack, report = model.fit, model.fit.stack, FrameReport(model, attempt.stuck)
    found = Examination(facts={"consistency": report.consistency, "frames": report})
    # The unknowns are the frequencies that some frame sees, not the picture's pixels.
    unknowns = np.count_nonzero(report.coverage) * (2 if attempt.problem.field == "complex" else 1)
    found.add(*_enough_bits(stack, report.used, int(unknowns)))
    found.add(_half_turn(stack.optics, report.optics), *_camera(fit.calibration.camera))
    if attempt.held is not None:
        found.add(misreading(stack, fit.held, fit.calibration) or _holdout(report.explained))
        found.facts |= {"holdout_accuracy": report.accuracy, "holdout_baseline": report.baseline}
    found.add(_bad_frames(report.states == "mislit", report.states == "odd"))
    if (left_out := (report.states == "half lit") & ~report.used).any():
        cause = f"Left out as half lit, with the LED at the pupil's edge: {name_frames(left_out)}."
        found.add(Finding("frames", cause, outcome="noted"))
    return found


def _as_stated(attempt: Attempt) -> Explanation:
    """For a solver that explains nothing: the stated instrument, and a second fit to test."""
    stack, x = Stack.of(attempt.problem), attempt.outcome.x
    shape, held, trained = stack.operator.signal_shape, np.zeros(stack.live.shape, bool), x
    if attempt.held is not None:
        held[microscope_of(attempt.problem).live] = attempt.held
        trained = attempt.refit(~attempt.held)
    fit = Fit(stack, held, np.arange(len(stack)), Calibration(is_periodic=True))
    fit.spectrum, training = (spectrum_of(one.reshape(shape)) / stack.unit for one in (x, trained))
    return Explanation(x, fit=fit, training=training)


def _enough_bits(stack: Stack, used: np.ndarray, unknowns: int) -> Iterator[Finding]:
    bits = round(np.count_nonzero(stack.live[stack.varied]) * stack.detector.bits_per_reading)
    if bits < LEAST_BITS_PER_UNKNOWN * unknowns:
        yield Finding(
            "count",
            f"There are too few measurements: {bits:,} bits for the {unknowns:,} real unknowns "
            "that the instrument sees.",
            "Put the LEDs closer together, so that the frames overlap more.",
        )
    # Bits at one level show where a bright-field frame is above it, and not by how much.
    is_one_step = "bits" in stack.detector.offers and not np.ptp(stack.levels, axis=(1, 2)).any()
    if is_one_step and not (used & stack.varied & stack.optics.is_dark).any():
        yield Finding(
            "contrast",
            "The bits fix the picture's pattern but not its contrast, because no dark-field frame "
            "shows anything.",
            "Give each frame a threshold near its own median, and light LEDs beyond the NA.",
        )


def _half_turn(stated: Optics, refined: Optics) -> Finding | None:
    """A half turn of the LEDs negates the defocus and the phase, and changes nothing else."""
    if abs(stated.defocus) < stated.wavelength / stated.na**2 / 4:  # of the depth of field
        return Finding(
            "orientation",
            "The LEDs' order is assumed not to be turned by 180 degrees, which would negate the "
            "phase and fit as well.",
            "A stated sensing.defocus would tell.",
            "noted",
        )
    if abs(stated.defocus + refined.defocus) > abs(stated.defocus) / 3:
        return None
    return Finding(
        "orientation",
        f"The frames fit a defocus of {refined.defocus:.3g} m, where {stated.defocus:.3g} m is "
        "stated. Either its sign is wrong, or the LEDs' order is turned by 180 degrees and the "
        "phase comes out negated.",
        "Correct one of the two.",
    )


def _camera(camera: CameraCorrection) -> Iterator[Finding]:
    if not GAMMAS[0] < camera.gamma < GAMMAS[1]:
        yield Finding(
            "camera",
            f"The frames' levels fit only with a gamma of {camera.gamma:.2f}, which no camera has.",
            "State camera.exposure if the frames were exposed unevenly, and camera.black.",
        )
    elif camera.gamma != 1:
        like = ", as amplitudes would" if abs(camera.gamma - 2) < 0.4 else ""
        cause = (
            f"The stored values and thresholds fit best with a gamma of {camera.gamma:.2f}{like}, "
            "so they were raised to that power."
        )
        yield Finding("camera", cause, "State camera.gamma if you know it.", "noted")
    if camera.black:
        cause = (
            f"The frames fit best with a black level of {camera.black:.3g}, which was taken off."
        )
        yield Finding("camera", cause, "State camera.black if you know it.", "noted")
    if camera.exposure != 1:
        cause = (
            f"The dark-field frames look exposed about {camera.exposure:.0f} times as long as the "
            "bright-field ones, which leaves the picture's contrast in doubt."
        )
        yield Finding("camera", cause, "State each frame's exposure time in camera.exposure.")


def _holdout(explained: float | None) -> Finding | None:
    if explained is None:
        cause = "No frame shows more than noise: neighbouring pixels are unrelated."
        fix = "Record more light, or check the frames' size and packing."
        return Finding("structure", cause, fix)
    if explained >= LEAST_EXPLAINED:
        return None
    return Finding(
        "holdout",
        f"The picture predicts only {explained:.0%} of the structure in held-out parts of the "
        "frames.",
        "Check the LEDs' order, the frames' orientation and bit order, and the instrument's "
        "lengths. If they are right, the frames overlap too little, or the solver does not "
        "suit them.",
    )


def _bad_frames(mislit: np.ndarray, odd: np.ndarray) -> Finding | None:
    found = []
    if mislit.any():
        found.append(
            f"The brightness of {name_frames(mislit)} (counting from 1) contradicts the LED's "
            "place: bright in dark field, or dark in bright field."
        )
    if odd.any():
        found.append(
            f"The picture predicts {name_frames(odd)} (counting from 1) far worse than the frames "
            "of nearby LEDs."
        )
    if np.count_nonzero(mislit | odd) <= max(MOST_ODD, MOST_ODD_SHARE * odd.size):
        return Finding("frames", " ".join(found), outcome="noted") if found else None
    return Finding(
        "frames",
        " ".join(found),
        "Check the LEDs' order, and that the thresholds or gains put all frames on one scale of "
        "intensity: camera.exposure and camera.black do that. Leave out faulty frames with --mask.",
    )
