"""The solvers. A new one is a file here and a name in `SOLVERS`."""

from bpr_cli.core.errors import InputError
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.registry import Registry
from bpr_cli.core.solvers.altmin import AltMin
from bpr_cli.core.solvers.auto import AutoSolver
from bpr_cli.core.solvers.bayes import Bayes
from bpr_cli.core.solvers.bpr import Bpr
from bpr_cli.core.solvers.ml import Ml
from bpr_cli.core.solvers.onebit_gd import OneBitGd
from bpr_cli.core.solvers.phaselift import PhaseLift
from bpr_cli.core.solvers.twf import Twf

SOLVERS: Registry[Solver] = Registry(
    "solver",
    "name",
    [Bpr, PhaseLift, Twf, AltMin, OneBitGd, Ml, Bayes, AutoSolver],
    entry_point_group="bpr_cli.solvers",
    base=Solver,
)


def require_fit(solver: Solver, layout: Layout) -> None:
    """Refuse a solver that cannot take the problem, and name those that can."""
    layout.require_identifiable()
    if reason := solver.refusal(layout):
        able = [kind.name for kind in SOLVERS.built_in if not kind().refusal(layout)]
        raise InputError(
            f"{solver.name} cannot solve this problem: {reason}. "
            f"With their default options these can: {', '.join(able)}."
        )
