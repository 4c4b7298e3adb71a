"""Instruments that are a matrix and no more: a random one, or the user's own."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from bpr_cli.core.checks.misreadings import Misreading
from bpr_cli.core.errors import OptionError, show_shape
from bpr_cli.core.instruments.base import Instrument
from bpr_cli.core.operators.base import Dense, Operator, Shape
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.problem import Problem
from bpr_cli.core.vectors import SignalField, gaussian


class Oversampled(Instrument):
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
        return self.parse(own | {"oversampling": self.bit_budget / bits}).holding(self.data)


class Gaussian(Oversampled):
    """Independent real entries of unit variance."""

    name = "gaussian"
    is_chi_squared = True
    is_complex: ClassVar[bool] = False

    def layout(self, shape: Shape, field: SignalField) -> Layout:
        n = prod(shape)
        m = round(self.oversampling * n)
        if m < 1:
            raise OptionError("oversampling", f"gives no measurement at n = {n}. Raise it.")
        return Layout(m, n, field, self.is_complex, in_memory=True)

    def operator(self, shape: Shape, rng: np.random.Generator) -> Operator:
        layout = self.layout(shape, "real")
        return Dense(gaussian(rng, (layout.m, layout.n), self.is_complex))


class ComplexGaussian(Gaussian):
    """Independent circular complex entries of unit variance."""

    name = "complex-gaussian"
    is_chi_squared = False
    is_complex = True


class MatrixFile(Instrument):
    """An m × n matrix from a file, the same in every trial."""

    name = "file"

    path: str
    """FILE, or FILE:NAME for a variable other than A."""

    def _matrix(self, shape: Shape) -> np.ndarray:
        n, data = prod(shape), self.data
        if data.ndim == 2 and data.shape[1] == n:
            return data
        if data.ndim == 2 and data.shape[0] == n < data.shape[1]:
            return data.T
        reason = f"{self.path} is {show_shape(data.shape)}, but the signal has {n} entries."
        fix = f"Give a matrix with {n} columns, or change the signal's n or patch."
        raise OptionError("path", f"{reason} {fix}")

    def layout(self, shape: Shape, field: SignalField) -> Layout:
        m, n = self._matrix(shape).shape
        return Layout(m, n, field, np.iscomplexobj(self.data), in_memory=True)

    def operator(self, shape: Shape, rng: np.random.Generator) -> Operator:
        return Dense(self._matrix(shape))

    def misreadings(self, whole: Problem) -> Iterator[Misreading]:
        yield from super().misreadings(whole)
        if whole.layout.in_memory and whole.layout.m == whole.layout.n:
            yield Misreading(
                replace(whole, operator=Dense(whole.operator.matrix().conj().T)),
                "A looks as if it was saved as its transpose, or its conjugate transpose",
                "Give it a row per measurement.",
            )


# The instrument of readings that come with their matrix or their operator.
GIVEN_MATRIX = MatrixFile(path="A")
