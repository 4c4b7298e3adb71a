"""From a user's arrays to a `Dataset`. Files and Python both come through here."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from bpr_cli.core.dataset import binarising
from bpr_cli.core.dataset.conversion import Conversion
from bpr_cli.core.dataset.dataset import Dataset, Recording, Setup
from bpr_cli.core.dataset.shapes import by_part
from bpr_cli.core.detectors.base import Detector, threshold_refusal
from bpr_cli.core.detectors.bits import NotBitsError, are_bits
from bpr_cli.core.detectors.quantiser import MOST_BITS
from bpr_cli.core.errors import InputError, NoSignalError, suggest
from bpr_cli.core.findings import mostly_dead
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.vectors import locate, varies

_RECORDINGS = ("intensities", "amplitudes")
TO_BINARISE = "add --binarise intensities or --binarise amplitudes"


def validated(
    setup: Setup, operator: Operator, recording: Recording, detectors: Sequence[Detector] = ()
) -> Dataset:
    """`detectors` are each column's own, where they differ."""
    label, detector, is_stack = recording.values.label, setup.detector, recording.part == "frame"
    _refuse_what_has_no_use(detector, recording)
    values = by_part(_checked_values(recording, detector))
    if (dead := np.isnan(values)).all():
        raise NoSignalError(f"{label}: every reading is dead (NaN or empty). Check the export.")
    levels = None
    if given := recording.threshold or recording.frame_scale:
        levels = _checked_levels(given.label, by_part(given.values), dead)

    conversion = Conversion(setup, recording)
    found = conversion.convert(values, levels)
    readings, levels, notices = found.readings, found.levels, found.notices
    if not varies(readings).any():
        raise _all_the_same(recording, detector)
    if count := int(np.isnan(readings).sum()):
        some = f"{count} of {dead.size} readings {'is' if count == 1 else 'are'}"
        saturated = ", or past camera.saturation" * bool(count > dead.sum())
        notices.append(f"{label}: {some} dead (NaN, empty or marked{saturated}) and left out.")
    if is_stack and levels is not None:
        levels = np.broadcast_to(levels, readings.shape).T.reshape(-1, 1)
    elif is_stack and detector.takes_threshold and not setup.instrument.frames_are_alike:
        raise InputError(
            f"{label}: these bits need their thresholds, which tell how bright each frame "
            "is. Give --threshold: a number, or a file with one per frame or one per reading."
        )
    readings = readings.T.reshape(-1, 1) if is_stack else readings
    each = found.detectors * (readings.shape[1] // len(found.detectors))
    each = list(detectors) if detectors and not recording.binarise else each
    learnable = conversion.response, found.frame_edges
    return Dataset(setup.instrument, operator, each, readings, levels, notices, *learnable)


def _refuse_what_has_no_use(detector: Detector, recording: Recording) -> None:
    kind, threshold = recording.binarise, recording.threshold
    if kind not in (None, *_RECORDINGS):
        raise InputError(f"--binarise {kind} is not known. {suggest(str(kind), _RECORDINGS)}")
    is_factor = recording.part == "frame" and "bounds" in detector.offers
    if (depth := recording.bit_depth) is not None:
        _check_depth(depth, recording, detector)
    if detector.takes_threshold:
        return
    refusal = f"{threshold_refusal(detector)} Leave it out."
    if kind:
        raise InputError(f"--binarise: {refusal}")
    if threshold and not is_factor:
        raise InputError(f"{threshold.label}: {refusal}")


def _check_depth(depth: int, recording: Recording, detector: Detector) -> None:
    reason = None
    if not isinstance(depth, Integral) or depth not in range(1, MOST_BITS + 1):
        reason = f"give a whole number, 1 to {MOST_BITS}. --set detector=linear keeps every bit."
    elif not recording.binarise:
        reason = f"it says how finely recorded values are cut, so {TO_BINARISE}."
    elif depth > 1 and recording.threshold:
        reason = f"it sets the edges itself, so leave out the threshold ({recording.threshold[0]})."
    elif depth > 1 and detector.given_flip is not None:
        reason = "bins do not flip as bits do. Leave out detector.flip."
    if reason:
        raise InputError(f"--bit-depth {depth!r}: {reason}")


def _checked_values(recording: Recording, detector: Detector) -> np.ndarray:
    """They are checked as stored, so that messages give their place in the file."""
    label, values, is_turned = recording.values
    stored = values.T if is_turned else values[:, 0] if values.shape[1:] == (1,) else values
    is_unquantised = detector.takes_noise and not detector.outcomes.size
    if (recording.binarise or is_unquantised) and are_bits(stored) and (stored == 1).any():
        unwanted = "--binarise" if recording.binarise else f"the {detector.name} detector"
        raise NoSignalError(f"{label} holds bits already. Leave out {unwanted}.")
    if recording.binarise:
        checked = binarising.check_recordings(label, stored)
    else:
        try:
            checked = detector.as_readings(stored)
        except NotBitsError as error:
            raise NotBitsError(
                f"{label}: {error} For recorded values, {TO_BINARISE}. For counts of photons, a "
                "converter's bins or unquantised intensities, give a detector: --set "
                "detector=photon, detector=quantiser or detector=linear."
            ) from None
        except InputError as error:
            raise InputError(f"{label}: {error} Or mark it with --mask.") from None
    return np.ascontiguousarray(checked.T if is_turned else checked.reshape(values.shape))


def _checked_levels(label: str, thresholds: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """With a column per part, and a typical one where a dead reading has none."""
    if np.iscomplexobj(thresholds) and thresholds.imag.any():
        raise InputError(f"{label} is complex. A threshold is a real number, 0 or more.")
    thresholds = np.broadcast_to(thresholds.real, (len(thresholds), dead.shape[1]))
    unused = dead if len(thresholds) > 1 else dead.all(axis=0, keepdims=True)
    is_sound = np.isfinite(thresholds) & (thresholds >= 0)
    if (wrong := ~(is_sound | unused)).any():
        place = "" if wrong.all() else f" {locate(wrong)}"
        raise InputError(
            f"{label}: the threshold{place} is {thresholds[wrong][0]:g}. A threshold is compared "
            "with |A x|², so it must be a finite number that is not negative."
        )
    live = thresholds[~unused]
    if not live.any():
        raise InputError(
            f"{label}: every threshold is zero, which every intensity exceeds. Give the "
            "comparator's real level, or no threshold to recover only the signal's direction."
        )
    return np.where(is_sound, thresholds, live.max())


def _all_the_same(recording: Recording, detector: Detector) -> InputError:
    label, values, _ = recording.values
    scope = f"within each {recording.part}, " * (by_part(values).shape[1] > 1)
    fix = detector.balance_advice
    if recording.binarise:
        fix = (
            f"The recordings run from {np.nanmin(values.real):g} to {np.nanmax(values.real):g}: "
            "they must vary, and the threshold, in their units, must lie among them."
        )
    fix = str(mostly_dead(values) or fix)
    return NoSignalError(
        f"{label}: {scope}the readings are all the same, so they say nothing of the signal. {fix}"
    )
