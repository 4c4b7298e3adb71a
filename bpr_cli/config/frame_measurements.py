"""From an instrument file and a stack of frames to checked measurements."""

import numpy as np

from bpr_cli.config.instrument import FRAME_SCALE, Instrument
from bpr_cli.core.detectors.base import Detector, threshold_refusal
from bpr_cli.core.errors import InputError
from bpr_cli.files import readings as steps
from bpr_cli.files.frames.reading import read_frames
from bpr_cli.files.measurements import Measurements, StackInfo
from bpr_cli.files.per_frame import PerFrame, read_truth
from bpr_cli.files.sources import Sources
from bpr_cli.files.thresholds import check_thresholds
from bpr_cli.files.variables import Reading, widen


def load_stack(
    instrument: Instrument,
    sources: Sources,
    *,
    matrix: str | None,
    bits: str | None,
    threshold: str | None,
    truth: str | None,
    binarise: str | None,
    mask: str | None,
) -> Measurements:
    """As `load_measurements`, where the instrument stands in for the matrix."""
    if matrix:
        raise InputError(
            "--matrix: the instrument's sensing stands in for it. Keep one of the two."
        )
    at_median = steps.wants_median(threshold, binarise)
    apparatus, detector = instrument.apparatus(sources), instrument.detector(sources)
    if binarise and not detector.takes_threshold:
        raise InputError(f"--binarise: {threshold_refusal(detector)} Leave it out.")
    if not (spec := bits or sources.spec("y")):
        raise InputError("Give the frames with --bits FILE or --bits FOLDER.")
    layout = instrument.frame_layout()
    frames = read_frames(spec, apparatus.count, layout, getattr(detector, "frames", 1))
    label, shape, notices = frames.label, frames.values.shape, list(frames.notices)
    operator, signal_shape = apparatus.operator(label, shape[1:])
    given = PerFrame(sources, shape, layout, notices)

    y = Reading(widen(frames.values), stored=frames.values.dtype)
    if mask:
        y = steps.masked(y, *given.read(mask, "mask", "mask value"), notices)
    y = steps.without_markers(label, y, detector, binarise, notices)
    # From here on a frame is a column, as a problem is where there is a matrix.
    values = steps.check_readings(label, y.values, detector, binarise).reshape(shape[0], -1).T
    levels = None if at_median else _levels(given, threshold, detector, np.isnan(values))
    readings = values
    if binarise:
        readings, levels = steps.binarised(label, values, levels, binarise, notices, "frame")
    elif levels is None and operator.frames and detector.takes_threshold:
        raise InputError(
            f"{label}: a microscope's bits need their thresholds, which tell how bright each frame "
            "is. Give --threshold: a number, or a file with one per frame or one per reading."
        )
    steps.check_informative(label, readings, detector, values if binarise else None, "frame")
    notices += steps.dead_notices(label, readings)
    if levels is not None:
        levels = np.broadcast_to(levels, readings.shape).T.reshape(-1, 1)

    x = read_truth(given, truth, signal_shape)
    return Measurements(
        matrix=operator,
        readings=readings.T.reshape(-1, 1),
        detectors=[_without_levels(detector)],
        thresholds=levels,
        truth=x,
        field=sources.field(),
        files=list(dict.fromkeys([*frames.files, *given.files, *sources.paths])),
        notices=[*sources.notices, *notices],
        stack=StackInfo(label, shape, signal_shape, apparatus.settings(), apparatus.data),
    )


def _levels(
    given: PerFrame, threshold: str | None, detector: Detector, dead: np.ndarray
) -> np.ndarray | None:
    """With a column per frame. For a quantiser, --threshold is a factor on its edges."""
    if threshold and "bounds" not in detector.offers:
        raise InputError(f"--threshold: {threshold_refusal(detector)} Leave it out.")
    levels, own = None, detector.given_level
    name = "tau" if detector.takes_threshold else FRAME_SCALE
    if spec := threshold or given.sources.spec(name):
        label, values = given.read(spec, name, "threshold")
        levels = check_thresholds(label, _by_frame(values, dead.shape), dead)
    if own is None:
        return levels
    fitted = given.fit(f"The {detector.name} detector", np.asarray(own), "gain")
    return _by_frame(fitted, dead.shape) * (1 if levels is None else levels)


def _by_frame(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    columns = values.reshape(len(values), -1).T
    return np.broadcast_to(columns, (len(columns), shape[1]))


def _without_levels(detector: Detector) -> Detector:
    """A gain per frame has become the levels, and would not fit the number of readings."""
    if not isinstance(detector.given_level, np.ndarray):
        return detector
    return detector.model_copy(update={key: "auto" for key, value in detector if np.ndim(value)})
