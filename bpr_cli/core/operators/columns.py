"""An operator on some of the entries of a signal: those that are lit, or that are no padding."""

import numpy as np

from bpr_cli.core.operators.base import Operator, Shape

# Light this much fainter than the brightest is rounding.
DARK = 1e-20


def unlit_entries(operator: Operator) -> np.ndarray | None:
    """A mask of them, where the operator's structure shows that there are some."""

    def find() -> np.ndarray | None:
        light = operator.gram_diagonal()
        if light is None or light.min() > DARK * light.max():
            return None
        return light <= DARK * light.max()

    return operator.shared("unlit", find)


class ColumnSubset(Operator):
    def __init__(self, whole: Operator, keep: np.ndarray, shape: Shape | None = None) -> None:
        super().__init__((whole.readings_shape, shape or int(keep.sum())), whole.is_complex)
        self._whole, self._keep = whole, keep
        self.gram, self.is_gram_exact = whole.gram, whole.is_gram_exact

    def embedded(self, x: np.ndarray) -> np.ndarray:
        """The whole signal, with zeros at the other entries."""
        signal = np.zeros(self._keep.size, x.dtype)
        signal[self._keep] = x
        return signal

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._whole.forward(self.embedded(x))

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return self._whole.adjoint(u)[self._keep]

    def gram_diagonal(self) -> np.ndarray:
        return np.asarray(self._whole.gram_diagonal())[self._keep]

    def single(self) -> "ColumnSubset":
        return ColumnSubset(self._whole.single(), self._keep)
