"""A simulated detector's settings and levels: for a whole problem, or frame by frame."""

from dataclasses import replace

import numpy as np

from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.intensity_model import IntensityModel
from bpr_cli.core.simulation.thresholds import Sensor, Threshold
from bpr_cli.core.vectors import Values


def set_up(
    detector: Detector,
    threshold: Threshold,
    sensor: Sensor,
    rng: np.random.Generator,
    are_alike: bool,
) -> tuple[Detector, Values]:
    """The detector with its open settings tuned, and its levels.

    Frames that are not alike span decades of intensity. Each has its own threshold, or its own
    exposure if the detector's settings are left open.
    """
    if are_alike:
        tuned = _tuned(detector, sensor)
        level = tuned.given_level
        return tuned, threshold.levels(sensor, rng) if level is None else level
    frames = sensor.operator.readings_shape[0]
    stack = sensor.clean.reshape(frames, -1)
    means = np.maximum(stack.mean(axis=1, keepdims=True), 1e-30 * stack.max())
    tuned = _tuned(detector, replace(sensor, clean=(stack / means).ravel()))
    if tuned.given_level is None:
        levels = [threshold.levels(replace(sensor, clean=frame), rng) for frame in stack]
        return tuned, np.broadcast_to(np.array(levels).reshape(frames, -1), stack.shape).ravel()
    exposures = 1.0 if tuned is detector else means.repeat(stack.shape[1])
    return tuned, tuned.given_level * exposures


def _tuned(detector: Detector, sensor: Sensor) -> Detector:
    mean = (sensor.law.mean if sensor.law else float(sensor.clean.mean())) or 1.0  # 0 if black
    return detector.tuned(sensor.quantile, IntensityModel(sensor.operator.is_complex, mean))
