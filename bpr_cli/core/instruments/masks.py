"""Far-field diffraction: the Fourier intensities of a signal, behind masks or alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from typing import Any, Literal, Self

import numpy as np

from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.misreadings import Misreading, is_clearly_smoother
from bpr_cli.core.errors import OptionError, show_shape
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.instruments.matrix import Oversampled
from bpr_cli.core.operators.base import ColumnSubset, Operator, Shape
from bpr_cli.core.operators.fourier import MaskedFourier, OversampledFourier
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import SignalField

_CHEQUERED = Finding(
    "arrangement",
    "The estimate is a smooth picture times a chequerboard, as it is when the frames have their "
    "zero frequency in the middle.",
    "Set sensing.centred: true in the instrument file, or false if the pattern is real.",
)


class Masked(Oversampled):
    """The DFT of the signal behind each of m/n random masks; two-dimensional for images."""

    name = "masked-fourier"
    file_keys = ("masks",)

    masks: Literal["binary", "phase"] | str = "binary"
    """binary is 0 or 1, as in the paper; phase is uniform on the unit circle. Or a file with your
    own, real or complex: masks × rows × columns, or a row per mask for a vector. Of those,
    oversampling takes the first few, and by default all."""
    centred: bool | None = None
    """Whether each frame has its zero frequency in the middle, where fftshift puts it."""

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        masked = super().parse(values)
        # Release 1.1 filled in both defaults beside a file of masks, and then used all of those.
        is_filled_in = "bit_budget" in values and "centred" not in values
        has_defaults = (masked.oversampling, masked.bit_budget) == (20, "none")
        if masked.files and is_filled_in and has_defaults:
            return super().parse({key: values[key] for key in values if key != "oversampling"})
        return masked

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """With a file, an oversampling that was not given differs from any number."""
        values = super().model_dump(**options)
        if self.files and "oversampling" not in (options.get("exclude") or ()):
            values.pop("oversampling", None)
            values |= {"oversampling": self.oversampling} if self._takes_some else {}
        return values

    @property
    def _takes_some(self) -> bool:
        return "oversampling" in self.model_fields_set

    def validate_together(self) -> None:
        if not self.oversampling.is_integer():
            raise OptionError("oversampling", "counts the masks here. Give a whole number.")

    @property
    def files(self) -> dict[str, str]:
        return {} if self.masks in ("binary", "phase") else {"masks": self.masks}

    def _listed(self, shape: Shape | None = None) -> np.ndarray:
        """The file's masks, along the first axis, for a signal of this shape or for frames."""
        data = self.data
        if shape is None and data.ndim == 3:
            is_last = data.shape[0] == data.shape[1] != data.shape[2]
            shape = data.shape[:2] if is_last else data.shape[1:]
        for masks in (data, np.moveaxis(data, -1, 0), data[None]):
            if masks.shape[1:] == shape:
                return np.ascontiguousarray(self._first(masks))
        sides = " × ".join(map(str, shape or ("rows", "columns")))
        reason = f"{self.masks} is {show_shape(data.shape)}."
        raise OptionError("masks", f"{reason} Give an array of masks × {sides}.")

    def _first(self, masks: np.ndarray) -> np.ndarray:
        if self._takes_some and self.oversampling > len(masks):
            raise OptionError(
                "oversampling",
                f"{self.oversampling:g} counts the masks, but {self.masks} has only {len(masks)}. "
                "Give at most that, or leave it out to use them all.",
            )
        return masks[: int(self.oversampling)] if self._takes_some else masks

    def operator(self, shape: Shape, rng: np.random.Generator) -> Operator:
        if self.files:
            return self._behind(self._listed(shape))
        uniform = rng.random((int(self.oversampling), *shape))
        is_binary = self.masks == "binary"
        return self._behind(uniform.round() if is_binary else np.exp(2j * np.pi * uniform))

    def _behind(self, masks: np.ndarray) -> Operator:
        return MaskedFourier(masks * _centring(masks.shape[1:]) if self.centred else masks)

    def layout(self, shape: Shape, field: SignalField) -> Layout:
        if self.files:
            return super().layout(shape, field)
        n = prod(shape)
        m, is_unit = int(self.oversampling) * n, self.masks == "phase"
        return Layout(m, n, field, True, False, "scalar" if is_unit else "diagonal")

    def stored(self, operator: Operator) -> dict[str, Any]:
        centred = {} if self.centred is None else {"centred": str(self.centred)}
        return {"masks": self._listed(operator.signal_shape)} | centred

    @property
    def frame_count(self) -> int | None:
        return len(self._listed()) if self.files else None

    def for_frames(self, frame_shape: Shape) -> Operator:
        """Larger frames are the DFT of the masked picture, padded at its far edges."""
        masks = self._listed()
        shape = masks.shape[1:]
        if shape == frame_shape:
            return self._behind(masks)
        if min(extra := np.subtract(frame_shape, shape)) < 0:
            is_turned = min(np.subtract(frame_shape[::-1], shape)) >= 0
            raise OptionError(
                "masks",
                f"the frames are {show_shape(frame_shape)}, but the masks are {show_shape(shape)}. "
                + "One of the two looks transposed. " * bool(is_turned)
                + "Each frame is the whole DFT behind one mask, so it is at least as large.",
            )
        padding = [(0, more) for more in extra]
        inside = np.pad(np.ones(shape, bool), padding).ravel()
        return ColumnSubset(self._behind(np.pad(masks, [(0, 0), *padding])), inside, shape)

    def crop_refusal(self, frame_shape: Shape) -> str | None:
        """Cutting a border off a pattern leaves a multiple of the masks' size."""
        shape = self._listed().shape[1:]
        if not np.mod(frame_shape, shape).any():
            return None
        return (
            f"it leaves frames of {show_shape(frame_shape)}, which is no multiple of the masks' "
            f"{show_shape(shape)}. A frame must be the whole DFT. To leave out a part of it, use "
            "--mask."
        )

    def misreadings(self, whole: Problem) -> Iterator[Misreading]:
        yield from super().misreadings(whole)
        stack = whole.operator.readings_shape
        places = np.arange(whole.readings.size).reshape(stack)
        moves = {"upside down": places[:, ::-1], "mirrored": places[..., ::-1]}
        moves |= {"transposed": places.swapaxes(1, 2)} if stack[1] == stack[2] else {}
        for words, moved in moves.items():
            readings, levels = whole.readings[moved.ravel()], whole.levels[moved.ravel()]
            yield Misreading(
                replace(whole, bits=readings, thresholds=levels),
                f"The frames look {words}, or else the masks do",
                "Turn one of the two, so that rows and columns agree.",
            )
        for other, cause, fix in self._other_descriptions():
            yield Misreading(replace(whole, operator=other.for_frames(stack[1:])), cause, fix)

    def _other_descriptions(self) -> Iterator[tuple["Masked", str, str]]:
        data, flipped = self.data, str(not self.centred).lower()
        yield (
            self.model_copy(update={"centred": not self.centred}),
            f"The frames' zero frequency looks {'in the corner' if self.centred else 'centred'}",
            f"Set sensing.centred: {flipped} in the instrument file.",
        )
        if np.iscomplexobj(data):
            cause = "The masks look conjugated, or the frames turned by 180 degrees"
            yield self.holding(data.conj()), cause, "Save the masks' complex conjugates."
            return
        units = {"radians": 2 * np.pi, "grey levels of 256 a turn": 256, "degrees": 360}
        for unit, turn in units.items():
            if turn / 4 < np.abs(data).max() < 4 * turn:
                cause = f"The masks look like phases in {unit}, and were taken for transmissions"
                phases = self.holding(np.exp(2j * np.pi * data / turn))
                yield phases, cause, "Save exp(1j * phase), with the phase in radians."

    def examine(self, attempt: Attempt) -> Examination:
        found, operator = super().examine(attempt), attempt.whole.operator
        picture = attempt.signal.reshape(operator.signal_shape)
        ramp = _centring(operator.readings_shape[1:])[: picture.shape[0], : picture.shape[1]]
        if self.centred is None and is_clearly_smoother(picture * ramp.conj(), picture):
            found.add(_CHEQUERED)
        return found

    def assumptions(self) -> list[str]:
        return ["the zero frequency is at pixel (0, 0)"] * (self.centred is None)


def _centring(shape: Shape) -> np.ndarray:
    """The factor on a signal that moves its DFT as fftshift does."""
    turns = sum(np.ix_(*(np.arange(side) * (side // 2) / side for side in shape)))
    return np.real_if_close(np.exp(2j * np.pi * (turns % 1)))


class Unmasked(Oversampled):
    """The DFT of the signal padded with zeros. Its intensities do not determine the signal."""

    name = "oversampled-fourier"

    def validate_together(self) -> None:
        if self.oversampling < 1:
            raise OptionError("oversampling", "would cut the signal off. Give at least 1.")

    def operator(self, shape: Shape, rng: np.random.Generator) -> Operator:
        factor = self.oversampling ** (1 / len(shape))
        return OversampledFourier(shape, tuple(round(side * factor) for side in shape))
