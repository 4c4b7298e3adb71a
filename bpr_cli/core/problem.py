"""What a solver may see."""

from dataclasses import dataclass

import numpy as np

from bpr_cli.core.operators.base import Operator
from bpr_cli.core.operators.layout import Layout, layout_of
from bpr_cli.core.vectors import SignalField, in_field


@dataclass(frozen=True)
class Problem:
    """bits[i] = +1 where |(Ax)[i]|² + noise exceeds thresholds[i], else -1."""

    operator: Operator
    bits: np.ndarray
    thresholds: np.ndarray
    field: SignalField
    signal_shape: tuple[int, ...]

    @property
    def layout(self) -> Layout:
        return layout_of(self.operator, self.field)

    @property
    def dtype(self) -> type:
        return complex if self.field == "complex" else float

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        """Aᴴu, projected on the signal's field."""
        return in_field(self.operator.adjoint(u), self.field)
