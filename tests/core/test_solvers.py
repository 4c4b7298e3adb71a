"""Every solver on every operator and field, and the loop that runs them."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from bpr_cli.core.errors import InputError
from bpr_cli.core.inference.solver import Iterate, Solver, run_solver
from bpr_cli.core.operators.fourier import MaskedFourier, OversampledFourier
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.recovery.arguments import as_operator
from bpr_cli.core.solvers import SOLVERS, require_fit
from tests.core.problems import ALL_SOLVERS, gaussian_case, measure, normal

OPERATORS = {
    "real": lambda rng: as_operator(normal(rng, (480, 12))),
    "complex": lambda rng: as_operator(normal(rng, (480, 12), True)),
    "wrapped": lambda rng: as_operator(aslinearoperator(normal(rng, (480, 12), True))),
    "binary masks": lambda rng: MaskedFourier(rng.integers(0, 2, (40, 12)) * 1.0),
    "phase masks": lambda rng: MaskedFourier(np.exp(2j * np.pi * rng.random((40, 3, 4)))),
}
# Centroid coding biases the baselines, so they need only find the signal.
LEAST_SRER = {"phaselift": 5, "twf": 8, "altmin": 8}


@pytest.mark.parametrize("name", ALL_SOLVERS)
@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_recovers_the_signal_or_refuses(name, operator, is_complex):
    rng = np.random.default_rng(0)
    case = measure(OPERATORS[operator](rng), normal(rng, 12, is_complex))
    solver = SOLVERS.find(name)()
    if case.problem.layout.hides_conjugate and name in ("bpr", "phaselift"):
        with pytest.raises(InputError, match="rank 2"):
            require_fit(solver, case.problem.layout)
        return
    require_fit(solver, case.problem.layout)
    assert case.srer(name, iterations=80) > LEAST_SRER.get(name, 15)


@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_unmasked_fourier_data_gives_a_finite_estimate(name):
    case = measure(OversampledFourier((12,), (120,)), normal(np.random.default_rng(0), 12))
    outcome = case.solve(name, iterations=30)
    assert outcome.status != "non_finite"
    assert outcome.x.dtype == float


def test_phaselift_on_the_psd_cone():
    assert gaussian_case(0).srer("phaselift", projection="psd", iterations=60) > 5


def test_a_refusal_names_the_solvers_that_fit():
    image = Layout(20 * 2**16, 2**16, "real", True, False, "diagonal")
    with pytest.raises(InputError, match="these can: twf, altmin, onebit-gd, ml, bayes, auto"):
        require_fit(SOLVERS.find("bpr")(), image)
    with pytest.raises(InputError, match="needs A as a matrix"):
        require_fit(SOLVERS.find("auto").parse({"prior": "smooth"}), image)


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (Layout(1280, 64, "real", False, True), "bayes"),
        (Layout(20 * 2**16, 2**16, "real", True, False, "scalar"), "bayes"),
        (Layout(20 * 2**16, 2**16, "real", True, False), "ml"),
        (Layout(12_000, 3000, "real", False, True), "ml"),
    ],
)
def test_auto_picks_by_size_and_operator(layout, expected):
    chosen = SOLVERS.find("auto").parse({"noise_std": 0.5}).delegate(layout)
    assert (chosen.name, chosen.noise_std) == (expected, 0.5)


def test_auto_refuses_an_option_that_the_solver_it_stands_for_lacks():
    layout = Layout(1280, 64, "complex", True, False, solver="twf")
    with pytest.raises(InputError, match="twf, which has no option starts"):
        require_fit(SOLVERS.find("auto").parse({"starts": 2}), layout)


@pytest.mark.parametrize(
    ("values", "status", "count"),
    [([1, 2, 0], "converged", 3), ([1] * 9, "iteration_limit", 4), ([1, np.nan], "non_finite", 1)],
)
def test_the_loop_owns_stopping(values, status, count):
    class Scripted(Solver):
        name = "scripted"

        def iterate(self, problem, rng):
            return (Iterate(np.full(16, 1.0 * value), converged=value == 0) for value in values)

    outcome = run_solver(Scripted(iterations=4), gaussian_case(0).problem, np.random.default_rng(0))
    assert (outcome.status, outcome.iterations) == (status, count)
    assert np.isfinite(outcome.x).all()
