"""What the solvers of the lifted matrix share."""

from importlib import import_module

from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.operators.layout import Layout, needs_dense


class LiftedSolver(Solver):
    """Its compiled loops are imported only when it runs, since Numba is slow to load."""

    def load_code(self) -> None:
        import_module("bpr_cli.core.numerics.kernels")

    def refusal(self, layout: Layout) -> str | None:
        if layout.hides_conjugate:
            return (
                "behind real rows a complex signal lifts to a matrix of rank 2, and it keeps rank 1"
            )
        return needs_dense(layout)
