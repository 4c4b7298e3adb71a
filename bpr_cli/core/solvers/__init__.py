"""The solvers. A new one is a file here and a name in `SOLVERS`."""

from bpr_cli.core.detectors.base import Detector, noise_refusal
from bpr_cli.core.detectors.comparator import COMPARATOR
from bpr_cli.core.errors import InputError, OptionError
from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.registry import Registry
from bpr_cli.core.solvers.altmin import AltMin
from bpr_cli.core.solvers.auto import AutoSolver
from bpr_cli.core.solvers.bayes import Bayes
from bpr_cli.core.solvers.bpr import Bpr
from bpr_cli.core.solvers.fpm import Fpm
from bpr_cli.core.solvers.ml import Ml
from bpr_cli.core.solvers.onebit_gd import OneBitGd
from bpr_cli.core.solvers.phaselift import PhaseLift
from bpr_cli.core.solvers.qfp import Qfp
from bpr_cli.core.solvers.twf import Twf

SOLVERS: Registry[Solver] = Registry(
    "solver",
    "name",
    [Bpr, PhaseLift, Twf, AltMin, OneBitGd, Ml, Bayes, Fpm, Qfp, AutoSolver],
    entry_point_group="bpr_cli.solvers",
    base=Solver,
)


def require_fit(solver: Solver, layout: Layout, detector: Detector = COMPARATOR) -> None:
    """Refuse a solver that cannot take the problem, and name those that can."""
    if not detector.takes_noise and getattr(solver, "noise_std", 0) not in ("auto", "known", 0):
        raise OptionError("noise_std", f"{noise_refusal(detector)} Leave it out.")

    def refusal(candidate: Solver) -> str | None:
        return candidate.detector_refusal(detector) or candidate.refusal(layout)

    if reason := refusal(solver):
        able = [kind.name for kind in SOLVERS.built_in if not refusal(kind())]
        raise InputError(
            f"{solver.name} cannot solve this problem: {reason}. "
            f"With their default options these can: {', '.join(able)}."
        )
