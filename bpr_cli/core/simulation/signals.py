"""The true signals. A new kind is a class here and a name in `SIGNALS`."""

from abc import abstractmethod
from dataclasses import dataclass
from math import prod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bpr_cli.core.errors import OptionError, show_shape
from bpr_cli.core.options import Count, Positive, Sourced
from bpr_cli.core.registry import Registry
from bpr_cli.core.vectors import SignalField, gaussian


@dataclass(frozen=True)
class Tiling:
    """How a signal is cut into blocks, each of which is a problem of its own."""

    whole: tuple[int, ...]
    block: tuple[int, ...]
    field: SignalField = "real"

    @property
    def _grid(self) -> tuple[int, ...]:
        return tuple(-(-side // step) for side, step in zip(self.whole, self.block, strict=True))

    @property
    def count(self) -> int:
        return prod(self._grid)

    def split(self, signal: np.ndarray, pad: Literal["edge", "constant"] = "edge") -> np.ndarray:
        """A row per block. Blocks that overhang the image repeat its edge."""
        if self.whole == self.block:
            return signal.reshape(1, -1)
        (down, across), (height, width) = self._grid, self.block
        extra = (0, down * height - self.whole[0]), (0, across * width - self.whole[1])
        padded = np.pad(signal, extra, pad).reshape(down, height, across, width)
        return padded.swapaxes(1, 2).reshape(self.count, -1)

    def join(self, blocks: np.ndarray) -> np.ndarray:
        if self.whole == self.block:
            return blocks.reshape(self.whole)
        padded = blocks.reshape(*self._grid, *self.block).swapaxes(1, 2)
        return padded.reshape(self._grid[0] * self.block[0], -1)[: self.whole[0], : self.whole[1]]


class Signal(Sourced):
    @abstractmethod
    def tiling(self, data: np.ndarray) -> Tiling:
        """The signal's shape and field, without drawing it."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, data: np.ndarray) -> np.ndarray:
        """The whole signal."""


class Sphere(Signal):
    """A random vector of unit norm."""

    name = "sphere"

    n: Count = 64
    """The signal's length."""
    field: SignalField = "real"
    """A complex signal needs complex sensing."""

    def tiling(self, data: np.ndarray) -> Tiling:
        return Tiling((self.n,), (self.n,), self.field)

    def draw(self, rng: np.random.Generator, data: np.ndarray) -> np.ndarray:
        return _unit(gaussian(rng, (self.n,), self.field == "complex"))


class Sinusoids(Signal):
    """The paper's 1.5 sin(4πl/n) + 2.5 cos(14πl/n), with unit norm."""

    name = "sinusoids"

    n: Count = 64
    """The signal's length."""

    def tiling(self, data: np.ndarray) -> Tiling:
        return Tiling((self.n,), (self.n,))

    def draw(self, rng: np.random.Generator, data: np.ndarray) -> np.ndarray:
        angle = np.pi * np.arange(self.n) / self.n
        return _unit(1.5 * np.sin(4 * angle) + 2.5 * np.cos(14 * angle))


class Sparse(Sphere):
    """A few Gaussian entries at random places, with unit norm."""

    name = "sparse"

    nonzeros: Count = 8
    """How many entries are not zero."""

    def validate_together(self) -> None:
        if self.nonzeros > self.n:
            raise OptionError("nonzeros", f"{self.nonzeros} is more than n = {self.n}. Lower it.")

    def draw(self, rng: np.random.Generator, data: np.ndarray) -> np.ndarray:
        values = _unit(gaussian(rng, (self.nonzeros,), self.field == "complex"))
        x = np.zeros(self.n, values.dtype)
        x[rng.choice(self.n, self.nonzeros, replace=False)] = values
        return x


class Image(Signal):
    """A grey image on the scale 0 to 255, solved patch by patch or at once."""

    name = "image"
    file_keys = ("source", "phase")

    source: str = "camera"
    """An image file, or camera or cell for scikit-image's CC0 pictures."""
    size: Count | Literal["none"] = 256
    """A larger image is shrunk to this longer side; none keeps every pixel."""
    patch: Count | Literal["none"] = 8
    """The side of the patches, which share one sensing matrix; none solves the whole image."""
    phase: Literal["none"] | str = "none"
    """A second image, like source, for the phase. The signal is then complex."""
    phase_range: Positive = 1.0
    """The phase at white, in radians. Black is 0."""
    darkest: Annotated[float, Field(ge=0, le=255)] = 0.0
    """The level to which the source's black is raised. Where no light passes, no phase shows."""

    @property
    def files(self) -> dict[str, str]:
        return {"source": self.source} | ({} if self.phase == "none" else {"phase": self.phase})

    def validate_together(self) -> None:
        if self.phase != "none" and self.patch != "none":
            reason = "each patch of a complex image would have an unknown phase of its own."
            raise OptionError("patch", f"{reason} Set it to none.")

    def tiling(self, data: np.ndarray) -> Tiling:
        if self.patch == "none":
            return Tiling(data.shape, data.shape, "complex" if np.iscomplexobj(data) else "real")
        if self.patch > max(data.shape):
            sides = show_shape(data.shape)
            raise OptionError("patch", f"{self.patch} exceeds the {sides} image. Lower it.")
        return Tiling(data.shape, (self.patch, self.patch))

    def draw(self, rng: np.random.Generator, data: np.ndarray) -> np.ndarray:
        return data


class SignalFile(Signal):
    """A real or complex vector from a file, at its own scale."""

    name = "file"

    path: str
    """FILE, or FILE:NAME for a variable other than x."""

    def tiling(self, data: np.ndarray) -> Tiling:
        if data.size != max(data.shape, default=1):
            sides = show_shape(data.shape)
            raise OptionError("path", f"{self.path} is {sides}. Give one row or one column.")
        return Tiling((data.size,), (data.size,), "complex" if np.iscomplexobj(data) else "real")

    def draw(self, rng: np.random.Generator, data: np.ndarray) -> np.ndarray:
        return data.ravel()


def _unit(x: np.ndarray) -> np.ndarray:
    return x / np.linalg.norm(x)


SIGNALS: Registry[Signal] = Registry(
    "signal", "kind", [Sphere, Sinusoids, Sparse, Image, SignalFile]
)
