"""Far-field diffraction: the Fourier intensities of a signal, behind masks or alone."""

from math import prod
from typing import Any, Literal

import numpy as np

from bpr_cli.core.errors import OptionError, show_shape
from bpr_cli.core.instruments.matrix import Oversampled
from bpr_cli.core.operators.base import Operator, Shape
from bpr_cli.core.operators.fourier import MaskedFourier, OversampledFourier
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.vectors import SignalField


class Masked(Oversampled):
    """The DFT of the signal behind each of m/n random masks; two-dimensional for images."""

    name = "masked-fourier"

    masks: Literal["binary", "phase"] | str = "binary"
    """binary is 0 or 1, as in the paper; phase is uniform on the unit circle. Or a file with your
    own, real or complex: masks × rows × columns, or a row per mask for a vector."""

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
                return np.ascontiguousarray(masks)
        sides = " × ".join(map(str, shape or ("rows", "columns")))
        reason = f"{self.masks} is {' × '.join(map(str, data.shape))}."
        raise OptionError("masks", f"{reason} Give an array of masks × {sides}.")

    def operator(self, shape: Shape, rng: np.random.Generator) -> Operator:
        if self.files:
            return MaskedFourier(self._listed(shape))
        uniform = rng.random((int(self.oversampling), *shape))
        is_binary = self.masks == "binary"
        return MaskedFourier(uniform.round() if is_binary else np.exp(2j * np.pi * uniform))

    def layout(self, shape: Shape, field: SignalField) -> Layout:
        if self.files:
            return super().layout(shape, field)
        n = prod(shape)
        m, is_unit = int(self.oversampling) * n, self.masks == "phase"
        return Layout(m, n, field, True, False, "scalar" if is_unit else "diagonal")

    def stored(self, operator: Operator) -> dict[str, Any]:
        return {"masks": self._listed(operator.signal_shape)}

    @property
    def frame_count(self) -> int | None:
        return len(self._listed()) if self.files else None

    def for_frames(self, frame_shape: Shape) -> Operator:
        masks = self._listed()
        if masks.shape[1:] != frame_shape:
            raise OptionError(
                "masks",
                f"the frames are {show_shape(frame_shape)}, but the masks are "
                f"{show_shape(masks.shape[1:])}. Each frame is the whole DFT behind one mask: crop "
                "the frames, or pad the masks with zeros.",
            )
        return MaskedFourier(masks)


class Unmasked(Oversampled):
    """The DFT of the signal padded with zeros. Its intensities do not determine the signal."""

    name = "oversampled-fourier"

    def validate_together(self) -> None:
        if self.oversampling < 1:
            raise OptionError("oversampling", "would cut the signal off. Give at least 1.")

    def operator(self, shape: Shape, rng: np.random.Generator) -> Operator:
        factor = self.oversampling ** (1 / len(shape))
        return OversampledFourier(shape, tuple(round(side * factor) for side in shape))
