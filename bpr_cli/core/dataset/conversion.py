"""From a recording to a dataset: a detector's readings, and levels that are intensities."""

from collections.abc import Sequence

import numpy as np

from bpr_cli.core.camera import Response
from bpr_cli.core.dataset.binarising import equal_bins, medians
from bpr_cli.core.dataset.dataset import Dataset
from bpr_cli.core.dataset.recording import Recording, by_part, fit_to_stack
from bpr_cli.core.detectors.base import Detector
from bpr_cli.core.detectors.quantiser import Quantiser, rising
from bpr_cli.core.errors import InputError, NoSignalError
from bpr_cli.core.findings import mostly_dead
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.vectors import Values, varies


class Conversion:
    """Each step changes the readings and the levels, which start as they were stored.

    They have a column per frame, or per problem of a matrix. A matrix has no camera, which is the
    same as one that states nothing.
    """

    def __init__(self, recording: Recording, detectors: Sequence[Detector] = ()) -> None:
        """Several `detectors` are each column's own, and the setup's is then the widest of them."""
        self.recording, self.label = recording, recording.label
        self.detectors = list(detectors) if len(detectors) > 1 else []
        self.instrument, self.is_stack = recording.setup.instrument, recording.part == "frame"
        self.detector, self.camera = recording.setup.detector, recording.setup.camera
        self.is_recorded = bool(recording.binarise) or not self.detector.outcomes.size
        self.readings, self.levels = recording.checked()
        for j, own in enumerate([] if recording.binarise else self.detectors):
            try:
                self.readings[:, j] = own.as_readings(self.readings[:, j])
            except InputError as error:
                raise InputError(f"{self.label}, column {j + 1}: {error}") from None
        count, frames = np.size(self.camera.exposure), len(recording.values)
        if count not in (1, frames):
            raise InputError(
                f"camera.exposure has {count:,} values. Give one, or one per frame ({frames:,})."
            )
        self.black = self._fitted("camera.black", self.camera.stated("black", 0.0))
        self.exposure = self._fitted("camera.exposure", self.camera.stated("exposure", 1.0))
        top = getattr(self.detector, "saturation", None)
        self.top = min(self.camera.top, top) if isinstance(top, int | float) else self.camera.top
        self.frame_edges: np.ndarray | None = None
        self.notices: list[str] = []

    def dataset(self, operator: Operator, is_tile: bool = False) -> Dataset:
        if is_tile and self.is_recorded and self.levels is None and varies(self.readings).any():
            self._divide_out_shading(operator)
        dead, response = np.isnan(self.readings).sum(), self._response()
        if self.recording.binarise:
            self._binarise()
        elif self.detector.takes_threshold and self.levels is not None:
            self._convert_thresholds(self.levels)
        elif self.is_recorded:
            self._convert_unquantised()
        else:
            self._refuse_a_curve()
        self._review(dead)
        if self.is_stack:
            self._join_frames()
        detectors = self.detectors or [self.detector] * self.readings.shape[1]
        found = self.readings, self.levels, self.notices, response, self.frame_edges
        return Dataset(self.instrument, operator, detectors, *found)

    def _response(self) -> Response:
        if not self.is_stack:
            return Response(unstated=frozenset({"black", "gamma"}))
        unstated = self.camera.unstated
        if not (self.detector.takes_threshold or self.is_recorded):  # counts and bins
            unstated &= {"exposure", "black"} if "bounds" in self.detector.offers else {"exposure"}
        exposure = self.exposure[0] if self.exposure.size > 1 else self.exposure.item()
        return Response(exposure, unstated)

    def _divide_out_shading(self, operator: Operator) -> None:
        gamma = {"auto": 1.0, "srgb": 2.2}.get(str(self.camera.gamma)) or float(self.camera.gamma)
        power = gamma * (2 if self.recording.binarise == "amplitudes" else 1)
        signal = self.readings - self.black
        frames = (signal / self.exposure ** (1 / power)).T.reshape(self.recording.values.shape)
        if lights := self.instrument.shading(operator, frames):
            signal[:, list(lights)] /= by_part(np.array(list(lights.values())))
            self.readings = np.where(self.readings >= self.top, self.readings, signal + self.black)
            self.notices.append(
                f"{self.label}: the uneven light of {len(lights) - 1} frames was divided out, "
                "and their dimmest parts count as dead."
            )

    def _binarise(self) -> None:
        kind, part = str(self.recording.binarise), self.recording.part
        signal, is_full = self.readings - self.black, self.readings >= self.camera.top
        if self.black.any() and not ((signal > 0).sum(0) >= (signal <= 0).sum(0)).any():
            raise NoSignalError(
                f"camera.black is {self.black.max():g}, and most values of {self.label} are not "
                "above it. If it has been subtracted already, set it to 0."
            )
        if kind == "amplitudes" and self.camera.gamma not in ("auto", 1):
            raise InputError(
                "--binarise amplitudes squares the values, and camera.gamma would raise them "
                "again. Use --binarise intensities, with the whole power as the gamma."
            )
        if (bins := 2 ** (self.recording.bit_depth or 1)) > 2:
            top = self._cut_into_bins(signal, bins)
            how = f"each {part}'s {kind} were cut into {bins} equally likely bins"
        else:
            if self.levels is None:
                top, where = medians(self.label, signal, kind, part)
            else:
                top, where = self._above_black(self.levels), "the given threshold"
            self.readings, self.levels = np.where(signal > top, 1.0, -1.0), self._intensities(top)
            how = f"the {kind} were binarised at {where}"
        self.notices.append(f"{self.label}: {how}.")
        self._leave_out(np.isnan(signal) | is_full & (signal <= top))

    def _cut_into_bins(self, signal: np.ndarray, bins: int) -> np.ndarray:
        """Returns each column's highest edge."""
        are_alike = self.is_stack and self.instrument.frames_are_alike
        cuts = equal_bins(signal, bins, are_alike)
        if are_alike or not self.is_stack:
            cuts = rising(cuts)
        self.readings = np.column_stack(list(map(np.searchsorted, cuts.T, signal.T))).astype(float)
        edges = self._intensities(cuts)
        if self.is_stack:
            self.levels = edges[bins // 2 - 1][None]
            self.detector = Quantiser(edges=rising(np.median(edges / self.levels, axis=1)))
            self.frame_edges = None if are_alike else (edges / self.levels).T
        else:
            self.detectors = [Quantiser(edges=own) for own in edges.T]
        return cuts[-1]

    def _convert_thresholds(self, stored: np.ndarray) -> None:
        # No stored value passes a threshold at the saturation.
        if (is_full := stored >= self.camera.top).all():
            raise InputError(
                f"camera.saturation is {self.camera.top:g}, and no threshold is below it. "
                "Give both as the camera stores values."
            )
        self._leave_out(is_full)
        self.levels = self._intensities(self._above_black(stored))

    def _convert_unquantised(self) -> None:
        stored, self.readings = self.readings, self._intensities(self.readings - self.black)
        top, can_saturate = self.top, hasattr(self.detector, "saturation")
        count = np.count_nonzero(stored == np.nanmax(stored))
        if can_saturate and top == np.inf and count > max(4, stored.size / 500):
            top = np.nanmax(stored)
            self.notices.append(
                f"{self.label}: {count:,} readings pile up at the highest value, {top:g}, and are "
                "taken as saturated. State the saturation if it is another."
            )
        if not can_saturate or top == np.inf:  # with no law for "at least this", it tells nothing
            self._leave_out(stored >= top)
        else:
            ceiling = float(self._intensities(top - self.black).min())
            self.detector = self.detector.model_copy(update={"saturation": ceiling})
            self.readings = np.minimum(self.readings, ceiling)

    def _refuse_a_curve(self) -> None:
        cause = "there is no threshold" if self.detector.takes_threshold else "these are not"
        for key in ("black", "gamma", "saturation"):
            if str(getattr(self.camera, key)) not in ("auto", "none"):
                raise InputError(
                    f"camera.{key} describes stored values and thresholds, and {cause}: the "
                    f"readings are those of a {self.detector.name} detector. Remove the key."
                )

    def _review(self, dead_before: int) -> None:
        values, fix = self.recording.values, self.detector.balance_advice
        if not varies(self.readings).any():
            scope = f"within each {self.recording.part}, " * (self.readings.shape[1] > 1)
            if self.recording.binarise:
                fix = (
                    f"The recordings run from {np.nanmin(values.real):g} to "
                    f"{np.nanmax(values.real):g}: they must vary, and the threshold, in their "
                    "units, must lie among them."
                )
            raise NoSignalError(
                f"{self.label}: {scope}the readings are all the same, so they say nothing of the "
                f"signal. {mostly_dead(values) or fix}"
            )
        if dead := np.isnan(self.readings).sum():
            some = f"{dead} of {values.size} readings {'is' if dead == 1 else 'are'}"
            why = "NaN, empty or marked" + ", or past camera.saturation" * bool(dead > dead_before)
            self.notices.append(f"{self.label}: {some} dead ({why}) and left out.")

    def _join_frames(self) -> None:
        """Into one problem, whose levels take in the exposures and the detector's gains."""
        detector, levels = self.detector, self.levels
        if (own := detector.given_level) is not None:
            gains = self._fitted(f"The {detector.name} detector", own, "gain")
            levels = gains if levels is None else gains * levels
        if isinstance(own, np.ndarray):
            open_again = {key: "auto" for key, value in detector if np.ndim(value)}
            self.detector = detector.model_copy(update=open_again)
        if levels is not None:
            levels = np.broadcast_to(levels / self.exposure, self.readings.shape).T.reshape(-1, 1)
        elif "exposure" not in self.camera.unstated:
            raise InputError(
                "camera.exposure has no use without the level that it divides. Give --threshold, "
                "or the detector's gain. Any number will do if the scale does not matter."
            )
        elif detector.takes_threshold and not self.instrument.frames_are_alike:
            raise InputError(
                f"{self.label}: these bits need their thresholds, which tell how bright each frame "
                "is. Give --threshold: a number, or a file with one per frame or one per reading."
            )
        self.readings, self.levels = self.readings.T.reshape(-1, 1), levels

    def _fitted(self, label: str, values: Values, noun: str = "value") -> np.ndarray:
        if not np.ndim(values):
            return np.full((1, 1), values)
        stack = self.recording.values.shape
        return by_part(fit_to_stack(label, np.asarray(values), stack, noun, "first"))

    def _above_black(self, thresholds: np.ndarray) -> np.ndarray:
        if not (above := (thresholds - self.black).clip(min=0)).any():
            raise InputError(
                f"camera.black is {self.black.max():g}, and no threshold is above it. Give the "
                "thresholds as the camera stores values, with the black level in them."
            )
        return above

    def _intensities(self, above_black: np.ndarray) -> np.ndarray:
        # How bits are spelt says nothing of the camera's full scale.
        highest = np.nanmax(self.recording.values.real) if self.is_recorded else 0
        values = self.camera.linear(above_black, max(highest, np.nanmax(above_black)))
        if self.recording.binarise != "amplitudes":
            return values
        if (most := values.max()) > np.sqrt(np.finfo(np.float64).max):
            raise InputError(f"{self.label}: {most:g} is too large to square. Use other units.")
        return values**2

    def _leave_out(self, unknown: np.ndarray) -> None:
        if unknown.any():
            self.readings = np.where(unknown, np.nan, self.readings)
