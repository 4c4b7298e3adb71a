"""Algorithm 1 against its literal transcription, and that against the paper's statements."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from bpr_cli.core.errors import OptionError
from bpr_cli.core.inference.lifting import Lifting
from bpr_cli.core.solvers.bpr import Bpr
from bpr_cli.core.vectors import srer_db
from experiments import literal
from tests.core.problems import gaussian_case, measure, normal, unit


@pytest.mark.parametrize("momentum", [True, False])
@pytest.mark.parametrize("snr_db", [None, 15])
@pytest.mark.parametrize("n", [8, 24])  # without and with the kernel
@pytest.mark.parametrize(("complex_rows", "complex_x"), [(0, 0), (1, 0), (1, 1)])
def test_iterates_are_those_of_the_literal_algorithm(momentum, snr_db, n, complex_rows, complex_x):
    rng = np.random.default_rng(1)
    A = normal(rng, (12 * n, n), complex_rows)
    case = measure(A, unit(normal(rng, n, complex_x)), rng, thresholds=0.455, snr_db=snr_db)
    options = {"momentum": momentum, "step_max": 0.0025, "step_grid": 1e-5}
    steps = []
    case.solve("bpr", steps.append, iterations=25, **options)
    bits = case.problem.bits
    oracle = literal.algorithm_1(A, bits, 0.455, 25, dtype=case.problem.dtype, **options)
    for step, x in zip(steps, oracle, strict=True):
        assert srer_db(step.x, x) > 150
        assert step.cost == pytest.approx(literal.cost(np.abs(A @ x) ** 2, bits, 0.455))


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
    np.testing.assert_allclose(lifting.traces(rows, weights), expected, atol=1e-12)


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
