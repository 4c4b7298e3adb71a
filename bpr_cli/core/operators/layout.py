"""The size and structure of an operator, which decide what can be done with it."""

from dataclasses import dataclass

import numpy as np

from bpr_cli.core.operators.base import Dense, Gram, Operator
from bpr_cli.core.vectors import SignalField

# The largest matrix that a solver may form from an operator, and the largest n × n work.
MAX_FORMED_ENTRIES = 2**25
MAX_SQUARE_SIDE = 4096
# Up to this size a matrix-free operator is cheaper to form than to apply again and again.
SMALL_ENTRIES = 2**22


@dataclass(frozen=True)
class Layout:
    """The size and structure of a problem, known before any of it is drawn."""

    m: int
    n: int
    field: SignalField
    complex_rows: bool
    in_memory: bool
    gram: Gram = "full"
    """The structure of AᴴA."""
    solver: str | None = None
    """The solver that is made for the operator, if there is one."""

    @property
    def fits_dense(self) -> bool:
        """Whether A and an n × n matrix can be held and factored."""
        formable = self.in_memory or self.m * self.n <= MAX_FORMED_ENTRIES
        return formable and self.n <= MAX_SQUARE_SIDE

    @property
    def is_worth_forming(self) -> bool:
        return self.fits_dense and (self.in_memory or self.m * self.n <= SMALL_ENTRIES)

    @property
    def unknowns(self) -> int:
        """The real numbers to be found."""
        return self.n * (2 if self.field == "complex" else 1)

    @property
    def hides_conjugate(self) -> bool:
        """Real rows give a complex signal and its conjugate the same intensities."""
        return self.field == "complex" and not self.complex_rows

    def nearer_twin(self, x: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """x, or its conjugate if the rows hide which it is and that is nearer the reference."""
        is_nearer = self.hides_conjugate and abs(np.sum(x * reference)) > abs(np.vdot(x, reference))
        return x.conj() if is_nearer else x


def layout_of(operator: Operator, field: SignalField) -> Layout:
    in_memory = isinstance(operator, Dense)
    structure = operator.gram, operator.solver
    return Layout(*operator.shape, field, operator.is_complex, in_memory, *structure)


def needs_frames(layout: Layout) -> str | None:
    """The refusal of a solver that is made for the microscope."""
    return None if layout.solver == "fpm" else "it is made for fourier-ptychography sensing alone"


def needs_dense(layout: Layout) -> str | None:
    """The refusal of a solver that works on A's entries and on n × n matrices."""
    if layout.fits_dense:
        return None
    return (
        f"it needs A as a matrix (an operator is formed up to {MAX_FORMED_ENTRIES:,} entries) and "
        f"n up to {MAX_SQUARE_SIDE}, and here m = {layout.m:,} and n = {layout.n:,}"
    )
