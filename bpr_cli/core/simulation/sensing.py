"""The sensing models. A new kind is a class here and a name in `SENSING`."""

from abc import abstractmethod
from math import prod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from bpr_cli.core.errors import OptionError
from bpr_cli.core.instruments.fpm.description import Microscope
from bpr_cli.core.instruments.fpm.operator import FourierPtychography
from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.dense import Dense
from bpr_cli.core.operators.fourier import MaskedFourier, OversampledFourier
from bpr_cli.core.operators.layout import Layout, layout_of
from bpr_cli.core.registry import Registry
from bpr_cli.core.simulation.signals import Sourced, Tiling
from bpr_cli.core.vectors import gaussian


class Sensing(Sourced):
    is_chi_squared: ClassVar[bool] = False
    """Whether an intensity is exactly ‖x‖² times a χ²₁ variable."""

    @property
    def is_instrument(self) -> bool:
        """Whether it fixes the operator for any size of frame, and so can stand in for a matrix."""
        return False

    def for_readings_of(self, bits: float) -> Self:
        """The model to use with a detector whose readings take this many bits each."""
        return self

    @abstractmethod
    def layout(self, tiling: Tiling, data: np.ndarray) -> Layout:
        """The size and structure of one block's problem, without drawing it."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, tiling: Tiling, data: np.ndarray) -> Operator:
        """The operator that all blocks share."""


class Oversampled(Sensing):
    oversampling: Annotated[float, Field(gt=0, le=1e9)] = 20.0
    """Measurements per entry of the signal, m/n."""
    bit_budget: Annotated[float, Field(gt=0, le=1e9)] | Literal["none"] = "none"
    """Bits per entry of the signal, in place of oversampling: a deeper detector then gets fewer
    measurements."""

    def for_readings_of(self, bits: float) -> Self:
        if self.bit_budget == "none":
            return self
        own = self.model_dump(exclude_defaults=True, exclude={"bit_budget"})
        if "oversampling" in own:
            raise OptionError("bit_budget", "sets the oversampling itself. Keep one of the two.")
        return self.parse(own | {"oversampling": self.bit_budget / bits})


class Gaussian(Oversampled):
    """Independent real entries of unit variance."""

    name = "gaussian"
    is_chi_squared = True
    is_complex: ClassVar[bool] = False

    def layout(self, tiling: Tiling, data: np.ndarray) -> Layout:
        n = prod(tiling.block)
        m = round(self.oversampling * n)
        if m < 1:
            raise OptionError("oversampling", f"gives no measurement at n = {n}. Raise it.")
        return Layout(m, n, tiling.field, self.is_complex, in_memory=True)

    def draw(self, rng: np.random.Generator, tiling: Tiling, data: np.ndarray) -> Operator:
        layout = self.layout(tiling, data)
        return Dense(gaussian(rng, (layout.m, layout.n), self.is_complex))


class ComplexGaussian(Gaussian):
    """Independent circular complex entries of unit variance."""

    name = "complex-gaussian"
    is_chi_squared = False
    is_complex = True


class Masked(Oversampled):
    """The DFT of the signal behind each of m/n random masks; two-dimensional for images."""

    name = "masked-fourier"

    masks: Literal["binary", "phase"] | str = "binary"
    """binary is 0 or 1, as in the paper; phase is uniform on the unit circle. Or a file with your
    own, real or complex: masks × rows × columns, or a row per mask for a vector."""

    @property
    def files(self) -> dict[str, str]:
        return {} if self.masks in ("binary", "phase") else {"masks": self.masks}

    @property
    def is_instrument(self) -> bool:
        return bool(self.files)

    def listed(self, data: np.ndarray, block: tuple[int, ...] | None = None) -> np.ndarray:
        """The file's masks, along the first axis, for a block of the signal or for frames."""
        if block is None and data.ndim == 3:
            is_last = data.shape[0] == data.shape[1] != data.shape[2]
            block = data.shape[:2] if is_last else data.shape[1:]
        for masks in (data, np.moveaxis(data, -1, 0), data[None]):
            if masks.shape[1:] == block:
                return np.ascontiguousarray(masks)
        sides = " × ".join(map(str, block or ("rows", "columns")))
        reason = f"{self.masks} is {' × '.join(map(str, data.shape))}."
        raise OptionError("masks", f"{reason} Give an array of masks × {sides}.")

    def frame_count(self, data: np.ndarray) -> int:
        return len(self.listed(data))

    def operator_for(self, masks: np.ndarray) -> Operator:
        return MaskedFourier(masks)

    def validate_together(self) -> None:
        if not self.oversampling.is_integer():
            raise OptionError("oversampling", "counts the masks here. Give a whole number.")

    def layout(self, tiling: Tiling, data: np.ndarray) -> Layout:
        if self.files:
            return layout_of(self.operator_for(self.listed(data, tiling.block)), tiling.field)
        n = prod(tiling.block)
        m, is_unit = int(self.oversampling) * n, self.masks == "phase"
        return Layout(m, n, tiling.field, True, False, "scalar" if is_unit else "diagonal")

    def draw(self, rng: np.random.Generator, tiling: Tiling, data: np.ndarray) -> Operator:
        if self.files:
            return self.operator_for(self.listed(data, tiling.block))
        uniform = rng.random((int(self.oversampling), *tiling.block))
        is_binary = self.masks == "binary"
        return MaskedFourier(uniform.round() if is_binary else np.exp(2j * np.pi * uniform))


class Unmasked(Oversampled):
    """The DFT of the signal padded with zeros. Its intensities do not determine the signal."""

    name = "oversampled-fourier"

    def validate_together(self) -> None:
        if self.oversampling < 1:
            raise OptionError("oversampling", "would cut the signal off. Give at least 1.")

    def _padded(self, tiling: Tiling) -> tuple[int, ...]:
        factor = self.oversampling ** (1 / len(tiling.block))
        return tuple(round(side * factor) for side in tiling.block)

    def layout(self, tiling: Tiling, data: np.ndarray) -> Layout:
        m, n = prod(self._padded(tiling)), prod(tiling.block)
        return Layout(m, n, tiling.field, True, False, "scalar")

    def draw(self, rng: np.random.Generator, tiling: Tiling, data: np.ndarray) -> Operator:
        return OversampledFourier(tiling.block, self._padded(tiling))


class Ptychography(Microscope, Sensing):
    """A Fourier ptychographic microscope: a frame for each LED, and an image for a signal."""

    name = "fourier-ptychography"

    @property
    def files(self) -> dict[str, str]:
        named = {
            "illumination": self.illumination,
            "leds.positions": self.leds and self.leds.positions,
        }
        return {key: path for key, path in named.items() if isinstance(path, str)}

    @property
    def is_instrument(self) -> bool:
        return True

    def frame_count(self, data: np.ndarray) -> int:
        return len(self.optics(data).sines)

    def _operator(self, tiling: Tiling, data: np.ndarray) -> FourierPtychography:
        if len(tiling.whole) != 2 or tiling.block != tiling.whole:
            reason = "a microscope looks at a whole image. Use signal: {kind: image, patch: none}."
            raise OptionError("kind", reason)
        (rows, columns), least = tiling.whole, self.optics(data).least_upsampling
        choices = range(least, 2 * least + 1) if self.upsampling == "auto" else [self.upsampling]
        for factor in choices:
            if rows % factor == columns % factor == 0:
                fixed = self.model_copy(update={"upsampling": factor})
                return fixed.operator_for((rows // factor, columns // factor), data)
        reason = f"{choices[0]} does not divide the sides of the {rows} × {columns} image."
        raise OptionError("upsampling", f"{reason} Change it, or the signal's size.")

    def layout(self, tiling: Tiling, data: np.ndarray) -> Layout:
        return layout_of(self._operator(tiling, data), tiling.field)

    def draw(self, rng: np.random.Generator, tiling: Tiling, data: np.ndarray) -> Operator:
        return self._operator(tiling, data)


class MatrixFile(Sensing):
    """An m × n matrix from a file, the same in every trial."""

    name = "file"

    path: str
    """FILE, or FILE:NAME for a variable other than A."""

    def _matrix(self, tiling: Tiling, data: np.ndarray) -> np.ndarray:
        n = prod(tiling.block)
        if data.ndim == 2 and data.shape[1] == n:
            return data
        if data.ndim == 2 and data.shape[0] == n < data.shape[1]:
            return data.T
        sides = " × ".join(map(str, data.shape))
        raise OptionError(
            "path",
            f"{self.path} is {sides}, but the signal has {n} entries. Give a matrix with {n} "
            "columns, or change the signal's n or patch.",
        )

    def layout(self, tiling: Tiling, data: np.ndarray) -> Layout:
        m, n = self._matrix(tiling, data).shape
        return Layout(m, n, tiling.field, np.iscomplexobj(data), in_memory=True)

    def draw(self, rng: np.random.Generator, tiling: Tiling, data: np.ndarray) -> Operator:
        return Dense(self._matrix(tiling, data))


SENSING: Registry[Sensing] = Registry(
    "sensing model", "kind", [Gaussian, ComplexGaussian, Masked, Unmasked, Ptychography, MatrixFile]
)
