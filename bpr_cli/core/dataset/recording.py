"""A user's values as they were stored: their shapes, and the checks that files and Python share."""

from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np

from bpr_cli.core.dataset.dataset import Setup
from bpr_cli.core.detectors.base import threshold_refusal
from bpr_cli.core.detectors.bits import NotBitsError, are_bits
from bpr_cli.core.detectors.linear import Linear
from bpr_cli.core.detectors.quantiser import MOST_BITS
from bpr_cli.core.errors import InputError, NoSignalError, show_shape, suggest
from bpr_cli.core.numerics.mosaic import Region
from bpr_cli.core.operators.base import Shape
from bpr_cli.core.vectors import locate

TO_BINARISE = "add --binarise intensities or --binarise amplitudes"


class Given(NamedTuple):
    """An array that broadcasts to a recording's values, with what messages call it."""

    label: str
    values: np.ndarray

    def within(self, region: Region) -> "Given":
        is_even = self.values.shape[1:] == (1, 1)
        return self if is_even else Given(self.label, self.values[:, *region])


@dataclass(frozen=True, eq=False)
class Recording:
    setup: Setup
    label: str
    values: np.ndarray
    """m × k, or a stack of frames."""
    threshold: Given | None = None
    """For a quantiser's frames, a factor on its edges."""
    binarise: str | None = None
    bit_depth: int | None = None
    is_scaled: bool = False
    """Whether the threshold is a factor on any detector's levels, as a simulation stores it."""
    is_turned: bool = False
    """Whether its file holds the transpose, in which messages then count rows and columns."""

    @property
    def part(self) -> str:
        return "frame" if self.values.ndim == 3 else "column"

    def checked(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The values and the thresholds, with a column per part."""
        self._check_options()
        values = by_part(self._checked_values())
        if (dead := np.isnan(values)).all():
            raise NoSignalError(
                f"{self.label}: every reading is dead (NaN or empty). Check the export."
            )
        return values, _checked_levels(*self.threshold, dead) if self.threshold else None

    def _check_options(self) -> None:
        detector, kinds = self.setup.detector, ("intensities", "amplitudes")
        if self.binarise not in (None, *kinds):
            advice = suggest(str(self.binarise), kinds)
            raise InputError(f"--binarise {self.binarise} is not known. {advice}")
        if self.bit_depth is not None and (reason := self._depth_refusal(self.bit_depth)):
            raise InputError(f"--bit-depth {self.bit_depth!r}: {reason}")
        is_factor = self.is_scaled or (self.part == "frame" and "bounds" in detector.offers)
        threshold = self.threshold.label if self.threshold and not is_factor else None
        if not detector.takes_threshold and (given := "--binarise" if self.binarise else threshold):
            raise InputError(f"{given}: {threshold_refusal(detector)} Leave it out.")

    def _depth_refusal(self, depth: int) -> str | None:
        if not isinstance(depth, Integral) or depth not in range(1, MOST_BITS + 1):
            return f"give a whole number, 1 to {MOST_BITS}. --set detector=linear keeps every bit."
        if not self.binarise:
            return f"it says how finely recorded values are cut, so {TO_BINARISE}."
        if depth > 1 and self.threshold:
            return f"it sets the edges itself, so leave out the threshold ({self.threshold.label})."
        if depth > 1 and self.setup.detector.given_flip is not None:
            return "bins do not flip as bits do. Leave out detector.flip."
        return None

    def _checked_values(self) -> np.ndarray:
        """They are checked as stored, so that messages give their place in the file."""
        label, values, detector = self.label, self.values, self.setup.detector
        stored = values.T if self.is_turned else values
        stored = stored.ravel() if values.shape[1:] == (1,) else stored
        is_unquantised = detector.takes_noise and not detector.outcomes.size
        if (self.binarise or is_unquantised) and are_bits(stored) and (stored == 1).any():
            unwanted = "--binarise" if self.binarise else f"the {detector.name} detector"
            raise NoSignalError(f"{label} holds bits already. Leave out {unwanted}.")
        if self.binarise and np.iscomplexobj(stored) and stored.imag.any():
            raise InputError(
                f"{label} is complex, but --binarise takes recorded intensities or amplitudes. "
                "Save the absolute values, and use --binarise amplitudes."
            )
        try:
            checked = (Linear() if self.binarise else detector).as_readings(stored)
        except NotBitsError as error:
            raise NotBitsError(
                f"{label}: {error} For recorded values, {TO_BINARISE}. For counts of photons, a "
                "converter's bins or unquantised intensities, give a detector: --set "
                "detector=photon, detector=quantiser or detector=linear."
            ) from None
        except InputError as error:
            raise InputError(f"{label}: {error} Or mark it with --mask.") from None
        return np.ascontiguousarray(checked.T if self.is_turned else checked.reshape(values.shape))


def _checked_levels(label: str, thresholds: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """A dead reading needs no threshold, and gets a typical one."""
    if np.iscomplexobj(thresholds) and thresholds.imag.any():
        raise InputError(f"{label} is complex. A threshold is a real number, 0 or more.")
    thresholds = by_part(thresholds.real)
    thresholds = np.broadcast_to(thresholds, (len(thresholds), dead.shape[1]))
    unused = dead if len(thresholds) > 1 else dead.all(axis=0, keepdims=True)
    is_sound = np.isfinite(thresholds) & (thresholds >= 0)
    if (wrong := ~(is_sound | unused)).any():
        place = "" if wrong.all() else f" {locate(wrong)}"
        raise InputError(
            f"{label}: the threshold{place} is {thresholds[wrong][0]:g}. A threshold is compared "
            "with |A x|², so it must be a finite number that is not negative."
        )
    if not (live := thresholds[~unused]).any():
        raise InputError(
            f"{label}: every threshold is zero, which every intensity exceeds. Give the "
            "comparator's real level, or no threshold to recover only the signal's direction."
        )
    return np.where(is_sound, thresholds, live.max())


def fit_to_stack(
    label: str, values: np.ndarray, stack: Shape, noun: str, axis: str | None = None
) -> np.ndarray:
    """A value for all, per frame, per pixel or per reading, so that it broadcasts to the stack.

    `axis` is where the user says that arrays count their frames.
    """
    if (fitted := fitted_to_stack(label, values, stack, axis)) is not None:
        return fitted
    raise InputError(
        f"The shapes do not match: {label} has {values.size:,} values "
        f"({show_shape(values.shape)}). Give one {noun} per frame ({stack[0]:,}), per "
        f"pixel ({show_shape(stack[1:])}) or per reading ({show_shape(stack)})."
    )


def fitted_to_stack(
    label: str, values: np.ndarray, stack: Shape, axis: str | None = None
) -> np.ndarray | None:
    count, rows, columns = stack
    values, pixels = values.squeeze(), rows * columns
    if values.shape == stack == (count,) * 3 and axis is None:
        raise InputError(
            f"{label} is {show_shape(stack)}, so its frames may be first or last. Say "
            "which in the instrument file, with 'frames: {axis: first}' or '{axis: last}'."
        )
    is_last = axis == "last" or values.shape != stack
    if is_last and values.shape == (rows, columns, count):
        return np.moveaxis(values, -1, 0)
    # Where two have the same shape, the earlier is meant: a vector is one value per frame.
    for meaning in ((1, 1, 1), (count, 1, 1), (1, rows, columns), stack):
        if values.shape == tuple(side for side in meaning if side > 1):
            return values.reshape(meaning)
    flat = {(pixels,): (1, rows, columns), (count * pixels,): stack, (count, pixels): stack}
    return values.reshape(flat[values.shape]) if values.shape in flat else None


def by_part(values: np.ndarray) -> np.ndarray:
    """A view with a column per frame. That of a matrix's readings has a column per problem."""
    return values.reshape(len(values), -1).T if values.ndim == 3 else values
