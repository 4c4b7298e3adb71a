"""Problems outside the paper's conventions."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from bpr_cli.core.operators import layout
from bpr_cli.core.recovery.arguments import as_operator
from bpr_cli.core.vectors import srer_db
from tests.core.problems import ALL_SOLVERS, gaussian_case, mean_srers, measure, normal

RNG = np.random.default_rng(0)
A, X = normal(RNG, (160, 8)), normal(RNG, 8)
INDEX = np.arange(160)


@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_units_do_not_matter(name):
    plain = measure(A, X).solve(name, iterations=20).x
    for a, b in (1e100, 1), (1, 1e-100), (1e-100, 1e100):
        assert srer_db(measure(A * a, X * b).solve(name, iterations=20).x / b, plain) > 60


@pytest.mark.parametrize(
    ("quantile", "is_complex", "least"),
    [(0.1, False, 24), (0.9, False, 15), (0.98, False, 5), (0.1, True, 14)],
)
def test_thresholds_far_from_the_median(quantile, is_complex, least):
    cases = [gaussian_case(seed, 32, 20, is_complex, quantile=quantile) for seed in range(8)]
    measured, predicted = mean_srers(cases, "auto")
    assert measured > least
    assert predicted == pytest.approx(measured, abs=2)
    assert mean_srers(cases[:4], "ml")[0] > least - 3


MATRICES = {
    "mirror array": lambda rng: rng.integers(0, 2, (640, 32)) * 1.0,
    "uniform": lambda rng: rng.random((640, 32)),
    "far off centre": lambda rng: normal(rng, (640, 32)) + 10,
    "heavy tails": lambda rng: rng.standard_t(2, (640, 32)),
    "uneven rows": lambda rng: normal(rng, (640, 32)) * np.exp(normal(rng, (640, 1))),
}


@pytest.mark.parametrize(
    ("kind", "offset"),
    [*((kind, 0) for kind in MATRICES), ("mirror array", 2), ("far off centre", 2)],
)
def test_matrices_that_are_not_gaussian(kind, offset):
    rngs = [np.random.default_rng(seed) for seed in range(6)]
    cases = [measure(MATRICES[kind](rng), normal(rng, 32) + offset) for rng in rngs]
    measured, predicted = mean_srers(cases, "auto")
    assert measured > 18
    assert predicted == pytest.approx(measured, abs=3)
    assert mean_srers(cases[:3], "ml")[0] > 16


@pytest.mark.parametrize(("imaginary", "least"), [(1, 18), (0.1, 8)])
def test_a_complex_signal_behind_mirrors_is_found_up_to_its_conjugate(imaginary, least):
    """The smaller its imaginary part, the less the intensities tell of that."""
    rngs = [np.random.default_rng(seed) for seed in range(6)]
    signals = [normal(rng, 32) + 1j * imaginary * normal(rng, 32) for rng in rngs]
    cases = [
        measure(g.integers(0, 2, (1000, 32)) * 1.0, x) for g, x in zip(rngs, signals, strict=True)
    ]
    measured, predicted = mean_srers(cases, "auto")
    assert min(measured, mean_srers(cases[:3], "ml")[0]) > least
    assert predicted == pytest.approx(measured, abs=2.5)


def test_a_badly_conditioned_matrix_gives_what_it_measures_and_says_so():
    rngs = [np.random.default_rng(seed) for seed in range(8)]
    cases = [measure(normal(g, (640, 32)) * np.logspace(0, -3, 32), normal(g, 32)) for g in rngs]
    measured, predicted = mean_srers(cases, "auto")
    assert predicted == pytest.approx(measured, abs=1.5)
    for case in cases:
        forward = case.problem.operator.forward
        assert srer_db(forward(case.solve("auto").x), forward(case.x)) > 22


def test_a_linear_operator_too_large_to_form(monkeypatch):
    monkeypatch.setattr(layout, "SMALL_ENTRIES", 0)
    outcome = measure(as_operator(aslinearoperator(A)), X).solve("auto")
    assert outcome.solver == "ml"
    assert srer_db(outcome.x, X) > 18


SOLVABLE = {
    "one unknown": lambda: measure(A[:, :1], X[:1]),
    "two unknowns": lambda: measure(A[:, :2], X[:2]),
    "zero rows": lambda: measure(A * (INDEX % 7 > 0)[:, None], X),
    "zero column": lambda: measure(A * (INDEX[:8] > 0), X * (INDEX[:8] > 0)),
    "zero thresholds": lambda: measure(A, X, thresholds=0.455 * X @ X * (INDEX % 5 > 0)),
}
HOPELESS = {
    "fewer bits than unknowns": lambda: measure(A[:5], X),
    "one bit": lambda: measure(A[:1], X),
    "equal rows": lambda: measure(np.ones((160, 8)), X, thresholds=1),
    "all above": lambda: measure(A, X, thresholds=1e-12),
    "all below": lambda: measure(A, X, thresholds=1e6),
    "nearly all thresholds zero": lambda: measure(A, X, thresholds=1.0 * (INDEX < 3)),
}


@pytest.mark.parametrize("name", ALL_SOLVERS)
@pytest.mark.parametrize("kind", SOLVABLE)
def test_odd_but_solvable_problems(name, kind):
    case = SOLVABLE[kind]()
    outcome = case.solve(name, iterations=80)
    assert outcome.status != "non_finite"
    # The others have one start, which at this size can end in a wrong optimum.
    if name in ("ml", "bayes"):
        assert srer_db(outcome.x, case.x) > 15


@pytest.mark.parametrize("name", ALL_SOLVERS)
@pytest.mark.parametrize("kind", HOPELESS)
def test_hopeless_problems_end_finite_and_unconfident(name, kind):
    outcome = HOPELESS[kind]().solve(name, iterations=40)
    assert np.isfinite(outcome.x).all()
    assert (outcome.predicted_srer_db or 0) < 6
