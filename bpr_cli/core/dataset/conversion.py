"""From stored values to a detector's readings, and to levels that are intensities.

Arrays have a column per frame, or per problem of a matrix.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bpr_cli.core.camera import Response
from bpr_cli.core.dataset import binarising
from bpr_cli.core.dataset.dataset import Recording, Setup
from bpr_cli.core.dataset.shapes import by_part, fit_to_stack
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.quantiser import Quantiser, rising
from bpr_cli.core.errors import InputError, NoSignalError


@dataclass
class Converted:
    readings: np.ndarray
    levels: np.ndarray | None
    detectors: list[Detector]
    """One, or one per problem."""
    notices: list[str] = field(default_factory=list)
    frame_edges: np.ndarray | None = None


class Conversion:
    """A matrix has no camera, which is the same as one that states nothing."""

    def __init__(self, setup: Setup, recording: Recording) -> None:
        self._setup, self._recording, self._camera = setup, recording, setup.camera
        self._label, self._is_stack = recording.values.label, recording.part == "frame"
        count, frames = np.size(self._camera.stated("exposure", 1.0)), len(recording.values.values)
        if count not in (1, frames):
            raise InputError(
                f"camera.exposure has {count:,} values. Give one, or one per frame ({frames:,})."
            )
        self._black, self._exposure = self._fitted("black", 0.0), self._fitted("exposure", 1.0)

    def _fitted(self, key: str, otherwise: float) -> np.ndarray:
        values, stack = np.asarray(self._camera.stated(key, otherwise)), self._recording.values
        if not values.ndim:
            return values.reshape(1, 1)
        return by_part(fit_to_stack(f"camera.{key}", values, stack.values.shape, "value", "first"))

    @property
    def response(self) -> Response:
        if not self._is_stack:
            return Response(unstated=frozenset({"black", "gamma"}))
        unstated, has_edges = self._camera.unstated, "bounds" in self._setup.detector.offers
        learnable = {"exposure", "black"} if has_edges else {"exposure"}
        exposure = self._exposure[0] if self._exposure.size > 1 else self._exposure.item()
        return Response(exposure, unstated if self._has_curve else unstated & learnable)

    @property
    def _has_curve(self) -> bool:
        """Whether its values or thresholds are as the camera stored them, and no counts or bins."""
        detector = self._setup.detector
        return detector.takes_threshold or not detector.outcomes.size

    def convert(self, values: np.ndarray, levels: np.ndarray | None) -> Converted:
        """`levels` are the checked thresholds as stored, or factors on the detector's own."""
        detector = self._setup.detector
        if self._recording.binarise:
            found = self._cut(values, levels)
        elif not self._has_curve:
            self._refuse_a_curve(detector)
            found = Converted(values, levels, [detector])
        elif not detector.takes_threshold:
            found = self._unquantised(values, levels)
        elif levels is None:
            self._refuse_a_curve(detector)
            found = Converted(values, None, [detector])
        else:
            # No stored value passes a threshold at the saturation.
            if (levels >= self._camera.top).all():
                raise InputError(
                    f"camera.saturation is {self._camera.top:g}, and no threshold is below it. "
                    "Give both as the camera stores values."
                )
            values = _without(values, levels >= self._camera.top)
            found = Converted(values, self._intensities(self._above_black(levels)), [detector])
        if self._is_stack:
            self._take_in_gains(found)
        return found

    def _refuse_a_curve(self, detector: Detector) -> None:
        for key in self._camera.model_dump(include=_CURVE, exclude_defaults=True):
            cause = "there is no threshold" if detector.takes_threshold else "these are not"
            raise InputError(
                f"camera.{key} describes stored values and thresholds, and {cause}: the readings "
                f"are those of a {detector.name} detector. Remove the key."
            )

    def _above_black(self, thresholds: np.ndarray) -> np.ndarray:
        if not (above := (thresholds - self._black).clip(min=0)).any():
            raise InputError(
                f"camera.black is {self._black.max():g}, and no threshold is above it. Give the "
                "thresholds as the camera stores values, with the black level in them."
            )
        return above

    def _intensities(self, above_black: np.ndarray) -> np.ndarray:
        stored = self._recording.values.values.real
        values = self._camera.linear(above_black, max(np.nanmax(stored), np.nanmax(above_black)))
        is_amplitude = self._recording.binarise == "amplitudes"
        return binarising.squared(self._label, values) if is_amplitude else values

    def _cut(self, values: np.ndarray, levels: np.ndarray | None) -> Converted:
        recording, is_full = self._recording, values >= self._camera.top
        kind, part, signal = str(recording.binarise), recording.part, values - self._black
        if self._black.any() and not ((signal > 0).sum(0) >= (signal <= 0).sum(0)).any():
            raise NoSignalError(
                f"camera.black is {self._black.max():g}, and most values of {self._label} are not "
                "above it. If it has been subtracted already, set it to 0."
            )
        if kind == "amplitudes" and self._camera.gamma not in ("auto", 1):
            raise InputError(
                "--binarise amplitudes squares the values, and camera.gamma would raise them "
                "again. Use --binarise intensities, with the whole power as the gamma."
            )
        if levels is None:
            edges, where = binarising.medians(self._label, signal, kind, part)
        else:
            edges, where = self._above_black(levels), "the given threshold"
        if (bins := 2 ** (recording.bit_depth or 1)) == 2:
            bits = binarising.compare(signal, edges)
            notice = f"{self._label}: the {kind} were binarised at {where}."
            bits = _without(bits, is_full & (bits < 0))
            return Converted(bits, self._intensities(edges), [self._setup.detector], [notice])

        are_alike = self._is_stack and self._setup.instrument.frames_are_alike
        edges = binarising.equal_bins(signal, bins, are_alike)
        if are_alike or not self._is_stack:
            edges = rising(edges)
        readings = binarising.binned(signal, edges)
        readings = _without(readings, is_full & (signal <= edges[-1]))
        notices = [f"{self._label}: each {part}'s {kind} were cut into {bins} equally likely bins."]
        edges = self._intensities(edges)
        if not self._is_stack:
            return Converted(readings, None, [Quantiser(edges=own) for own in edges.T], notices)
        levels = edges[bins // 2 - 1][None]
        typical = rising(np.median(edges / levels, axis=1))
        own = None if are_alike else (edges / levels).T
        return Converted(readings, levels, [Quantiser(edges=typical)], notices, own)

    def _unquantised(self, values: np.ndarray, levels: np.ndarray | None) -> Converted:
        detector, readings = self._setup.detector, self._intensities(values - self._black)
        own: Any = getattr(detector, "saturation", None)
        top = min(self._camera.top, np.inf if own in (None, "none") else own)
        notices, highest = [], np.nanmax(values)
        count = np.count_nonzero(values == highest)
        if own is not None and top == np.inf and count > max(4, values.size / 500):
            top = highest
            notices.append(
                f"{self._label}: {count:,} readings pile up at the highest value, {top:g}, and are "
                "taken as saturated. State the saturation if it is another."
            )
        if own is None or top == np.inf:  # with no law for "at least this", it tells nothing
            return Converted(_without(readings, values >= top), levels, [detector])
        ceiling = self._intensities(top - self._black).min()
        detector = detector.model_copy(update={"saturation": float(ceiling)})
        return Converted(np.minimum(readings, ceiling), levels, [detector], notices)

    def _take_in_gains(self, found: Converted) -> None:
        """Exposures, and a detector's gain per frame or per pixel, become part of the levels."""
        (detector,), stack = found.detectors, self._recording.values.values.shape
        if (own := detector.given_level) is not None:
            label = f"The {detector.name} detector"
            fitted = by_part(fit_to_stack(label, np.asarray(own), stack, "gain"))
            found.levels = fitted * (1 if found.levels is None else found.levels)
        if isinstance(own, np.ndarray):
            open_again = {key: "auto" for key, value in detector if np.ndim(value)}
            found.detectors = [detector.model_copy(update=open_again)]
        if found.levels is not None:
            found.levels = found.levels / self._exposure
        elif "exposure" not in self._camera.unstated:
            raise InputError(
                "camera.exposure has no use without the level that it divides. Give --threshold, "
                "or the detector's gain. Any number will do if the scale does not matter."
            )


_CURVE = {"black", "gamma", "saturation"}


def _without(readings: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    return np.where(unknown, np.nan, readings) if unknown.any() else readings
