"""Algorithm 1 against its literal transcription, and that against the paper's statements."""

import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from bpr_cli.core.detectors.quantiser import Quantiser
from bpr_cli.core.errors import OptionError
from bpr_cli.core.inference.lifting import Lifting
from bpr_cli.core.solvers.bpr import Bpr
from bpr_cli.core.vectors import srer_db
from experiments import literal
from tests.core.problems import gaussian_case, measure, normal, unit

PAPERS_SEARCH = {"step_max": 0.0025, "step_grid": 1e-5}


def agreement_db(case, oracle, **options):
    """The least SRER of any iterate against the oracle's."""
    steps, expected = [], list(oracle)
    case.solve("bpr", steps.append, iterations=len(expected), **options)
    return min(srer_db(step.x, x) for step, x in zip(steps, expected, strict=True))


@pytest.mark.parametrize(("momentum", "snr_db"), [(True, None), (False, 15)])
@pytest.mark.parametrize("n", [8, 24])  # without and with the kernel
@pytest.mark.parametrize(("complex_rows", "complex_x"), [(0, 0), (1, 0), (1, 1)])
def test_iterates_are_those_of_the_literal_algorithm(momentum, snr_db, n, complex_rows, complex_x):
    rng = np.random.default_rng(1)
    A = normal(rng, (12 * n, n), complex_rows)
    case = measure(A, unit(normal(rng, n, complex_x)), rng, thresholds=0.455, snr_db=snr_db)
    options = {"momentum": momentum, **PAPERS_SEARCH}
    steps = []
    case.solve("bpr", steps.append, iterations=25, **options)
    bits = case.problem.bits
    oracle = literal.algorithm_1(A, bits, 0.455, 25, dtype=case.problem.dtype, **options)
    for step, x in zip(steps, oracle, strict=True):
        assert srer_db(step.x, x) > 150
        assert step.cost == pytest.approx(literal.cost(np.abs(A @ x) ** 2, bits, 0.455))


@pytest.mark.parametrize(
    ("exact", "n", "oversampling", "is_complex", "snr_db", "iterations"),
    [
        (False, 64, 20, False, None, 100),
        (True, 32, 20, False, None, 100),
        (False, 32, 20, False, 0, 60),
        (True, 24, 16, True, None, 60),
        (True, 20, 40, False, None, 100),  # no kernel, and in the end few violated rows
        (False, 40, 0.5, True, None, 10),
        (True, 210, 4, False, None, 4),  # Lanczos
    ],
)
def test_whole_runs_follow_the_literal_algorithm(
    exact, n, oversampling, is_complex, snr_db, iterations
):
    rng = np.random.default_rng(6)
    A = normal(rng, (round(oversampling * n), n), is_complex)
    case = measure(A, unit(normal(rng, n, is_complex)), rng, thresholds=0.455, snr_db=snr_db)
    grid = {"step_max": 0.0025 * (64 / n) ** 2, "step_grid": 1e-5 * (64 / n) ** 2}
    oracle = literal.algorithm_1(
        A, case.problem.bits, 0.455, iterations, exact=exact, dtype=case.problem.dtype, **grid
    )
    assert agreement_db(case, oracle, **({} if exact else grid)) > (100 if exact else 120)


def test_a_quantisers_edges_are_stacked_comparators():
    case = gaussian_case(7, n=24)
    A, edges = case.problem.operator.matrix(), np.array([0.1, 0.45, 1.3])
    detector, intensities = Quantiser(edges=list(edges)), (A @ case.x) ** 2
    bins = np.searchsorted(edges, intensities)
    levels = np.broadcast_to(detector.given_level, bins.shape)
    problem = replace(case.problem, bits=bins.astype(float), thresholds=levels, detector=detector)
    above, below = bins > 0, bins < 3
    y = np.r_[np.ones(above.sum()), -np.ones(below.sum())]
    tau = np.r_[edges[bins[above] - 1], edges[bins[below]]]
    oracle = literal.algorithm_1(np.r_[A[above], A[below]], y, tau, 60, exact=True)
    assert agreement_db(replace(case, problem=problem), oracle) > 100


@pytest.mark.parametrize(("rows", "signal"), [(1e-60, 1e20), (1e60, 1e-3), (3.0, 1e-70)])
def test_iterates_do_not_depend_on_the_units(rows, signal):
    case = gaussian_case(8, n=24, thresholds=0.455)
    A = case.problem.operator.matrix()
    scaled = measure(A * rows, case.x * signal, thresholds=0.455 * (rows * signal) ** 2)
    oracle = literal.algorithm_1(A, case.problem.bits, 0.455, 40, exact=True)
    assert agreement_db(scaled, (x * signal for x in oracle)) > 100


@pytest.mark.parametrize("weight", [-1e-3, 1e-3, -1.0, 1.0])
@pytest.mark.parametrize(("complex_rows", "complex_x"), [(0, 0), (1, 0), (1, 1)])
def test_the_projection_takes_the_largest_algebraic_eigenvalue(weight, complex_rows, complex_x):
    """The last iterate is an exact eigenvector, but a large weight makes another one dominant."""
    rng = np.random.default_rng(9)
    A, x = normal(rng, (100, 20), complex_rows), unit(normal(rng, 20, complex_x)) / 4
    A[:3] -= np.outer(A[:3] @ x, x.conj()) * 16
    lifting, rows, weights = Lifting(measure(A, x).problem), np.arange(3), np.full(3, weight)
    expected = literal.project(np.outer(x, x.conj()) + lifting.combine(rows, weights))
    assert srer_db(lifting.project(x, x, 0.5, rows, weights), expected) > 150


@pytest.mark.parametrize("is_complex", [False, True])
def test_gradient_matches_finite_differences(is_complex):
    rng = np.random.default_rng(2)
    case = gaussian_case(2, n=5, is_complex=is_complex, thresholds=0.5)
    A, y = case.problem.operator.matrix(), case.problem.bits
    x, D = normal(rng, 5, is_complex) / 2, normal(rng, (5, 5), is_complex)
    X, D = np.outer(x, x.conj()), D + D.conj().T
    ahead, behind = (literal.cost(literal.traces(A, X + h * D), y, 0.5) for h in (1e-6, -1e-6))
    slope = np.vdot(literal.gradient(A, X, y, 0.5), D).real
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("snr_db", [None, 10])
def test_steps_below_one_over_the_lipschitz_constant_descend(snr_db):
    case = gaussian_case(3, snr_db=snr_db)
    lipschitz = np.sum(np.linalg.norm(case.problem.operator.matrix(), axis=1) ** 4)
    steps = []
    case.solve("bpr", steps.append, momentum=False, step_max=0.99 / lipschitz, iterations=200)
    assert all(later.cost < earlier.cost for earlier, later in pairwise(steps))


@pytest.mark.parametrize("count", [0, 5, 100])
def test_kernel_gives_the_traces_of_the_combined_matrix(count):
    rng = np.random.default_rng(4)
    lifting = Lifting(measure(normal(rng, (130, 12), True), normal(rng, 12)).problem)
    rows, weights = rng.permutation(130)[:count], rng.standard_normal(count)
    expected = literal.traces(lifting.A, lifting.combine(rows, weights))
    np.testing.assert_allclose(lifting.traces(rows, weights), expected, atol=1e-5)


@pytest.mark.parametrize(("gap", "size"), [(1e-4, 1.0), (1.0, 1e-11)])
def test_traces_survive_terms_that_cancel_or_are_tiny(gap, size):
    rng = np.random.default_rng(4)
    A = normal(rng, (130, 12))
    A[1] = A[0] + gap * normal(rng, 12)
    A[:2] *= size
    lifting = Lifting(measure(A, normal(rng, 12)).problem)
    rows, weights = np.arange(2), np.array([1.0, -1.0]) * size**2
    expected = literal.traces(lifting.A, lifting.combine(rows, weights))
    np.testing.assert_allclose(lifting.traces(rows, weights), expected, rtol=1e-6)


def test_memory_is_a_few_copies_of_the_matrix():
    case = gaussian_case(5, n=200)
    tracemalloc.start()
    try:
        case.solve("bpr", iterations=3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * case.problem.operator.matrix().nbytes


def test_a_grid_wider_than_the_range_is_refused():
    with pytest.raises(OptionError, match="step_grid"):
        Bpr.parse({"step_max": 1e-3, "step_grid": 1e-2})
